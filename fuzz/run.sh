#!/usr/bin/env bash
# Fuzzes each target for SECONDS (default 60), on the stable toolchain: fuzz/run.sh [SECONDS] [TARGET...]
set -euo pipefail
cd "$(dirname "$0")"

seconds=${1:-60}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(basename -s .rs targets/*.rs)

# The same versions as the gateway is built with, and the dependencies that its builds have left.
cp ../Cargo.lock .
CARGO_BUILD_BUILD_DIR=$PWD/../target RUSTC_WRAPPER=$PWD/instrument.sh \
  "${CARGO:-cargo}" build --target-dir "$PWD/target" "${targets[@]/#/--bin=}"

# Writes a target's first inputs into the current folder. Short ones are parsed many times faster than whole files.
seed() {
  case $2 in
    policies)
      grep -hv '^ *#' "$1"/../policies/{payments.yaml,examples/*.yaml,presets/*/policy.yaml} |
        awk -v RS= '{ file = "seed" NR; print (/^  -/ ? "routes:\n" : "") $0 >file; close(file) }'
      ;;
    exports)
      awk 'NR == 1 { first = $0; next } /"table":"tenant"/ { tenant = $0 } /"table"/ { lines[NR] = $0 }
        END { for (n in lines) { print first "\n" tenant "\n" lines[n] "\n{\"records\":2}" >("seed" n) } }' \
        "$1/../integration/fleet/fixtures/v1/export.jsonl"
      ;;
    *) awk '$0 == "====" { n++; lines = 0; next } { printf "%s%s", lines++ ? "\n" : "", $0 >("seed" n) }' "$1/seeds/$2.txt" ;;
  esac
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
here=$PWD failed=()
for target in "${targets[@]}"; do
  mkdir -p {corpus,artifacts}/"$target"
  (cd "corpus/$target" && seed "$here" "$target")
  log=artifacts/$target.log
  if TMPDIR=$scratch "target/debug/$target" "corpus/$target" -artifact_prefix="artifacts/$target/" -dict=words.dict \
    -max_total_time="$seconds" -timeout=30 -print_funcs=0 >/dev/null 2>"$log"; then
    echo "$target: $(grep -a '^#[0-9]*.DONE' "$log")"
  else
    failed+=("$target")
    grep -a -A 2 -e 'panicked at' -e 'ERROR: libFuzzer' -e 'Test unit written' "$log" || tail "$log"
  fi
done
if ((${#failed[@]})); then
  echo "Failed: ${failed[*]}. The inputs and logs are in fuzz/artifacts." >&2
  exit 1
fi
