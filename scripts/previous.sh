# shellcheck shell=bash
# The release that this one must stay compatible with. The scripts that need it read this file with `source`.

release=d10eec2

# unpack_previous FOLDER [PATH...]: writes that release's files, or only these, into the folder.
unpack_previous() {
  if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
    echo "This needs commit $release. Use a git clone with its history (git fetch --unshallow)." >&2
    exit 1
  fi
  mkdir -p "$1"
  git archive "$release" "${@:2}" | tar -x -C "$1"
}
