#!/usr/bin/env bash
# Installs the committed code outside the checkout, from a git URL and from `cargo package`, and runs each binary.
set -euo pipefail
cd "$(dirname "$0")/.."

project=$PWD cargo=${CARGO:-cargo} server=
scratch=$(mktemp -d)
trap '[[ -z $server ]] || kill "$server"; rm -rf "$scratch"' EXIT

fail() {
  echo "$1" >&2
  exit 1
}

# The dependencies are built once, in the checkout's target folder. A profile of its own keeps the binary that the
# tests use from being replaced.
install_into() {
  CARGO_BUILD_BUILD_DIR=$project/target "$cargo" install --debug --locked --root "$1" --target-dir "$scratch/target" \
    --config profile.dev.package.tollgate.debug=false --config profile.dev.package.tollgate.incremental=false "${@:2}"
}

# start TEXT ARGUMENT...: starts tollgate, and waits until its output, which is kept in `log`, has the text.
start() {
  tollgate "${@:2}" >log 2>&1 &
  server=$!
  for _ in {1..900}; do
    grep -qs "$1" log && return
    kill -0 "$server" 2>/dev/null || break
    sleep 0.1
  done
  fail "tollgate $2 did not print $1: $(cat log)"
}

stop() {
  kill "$server"
  wait "$server"
  server=
  rm log
}

# expect STATUS CURL_ARGUMENT...
expect() {
  local status
  status=$(curl --silent --noproxy '*' --max-time 60 --output /dev/null --write-out '%{http_code}' "${@:2}")
  [[ $status == "$1" ]] || fail "${*:2} answered $status, not $1"
}

try_commands() {
  mkdir "$1/work"
  cd "$1/work"
  local PATH=$1/bin:$PATH address

  tollgate init --api x402 >/dev/null
  # No request below is forwarded.
  export X402_{TEST,LIVE}_URL=http://127.0.0.1:9001 X402_TEST_KEY=test X402_LIVE_KEY=live
  cat >api.yaml <<'YAML'
openapi: 3.1.0
paths:
  /payouts:
    post:
      requestBody:
        content:
          application/json: {schema: {properties: {amount: {type: number}, currency: {type: string}}}}
YAML
  tollgate draft api.yaml --upstream x402 >policies/drafted.yaml
  grep -qF 'amount: $.amount' policies/drafted.yaml || fail "The draft has no amount."
  tollgate check
  tollgate test | tail -n 1

  sed -i.before -E 's/127\.0\.0\.1:808[01]/127.0.0.1:0/' tollgate.yaml
  start '"listening"' serve
  address=$(sed -nE 's/.*"public":"([^"]+)".*/\1/p' log)
  expect 401 "http://$address/premium"
  expect 200 --location "http://$address/console"
  stop

  start '^OWNER=' demo --port 0 --admin-port 0
  expect 200 "$(sed -n 's/^GATEWAY=//p' log)/v1/transfers" -H "Authorization: Bearer $(sed -n 's/^TEST_KEY=//p' log)"
  stop
  cd "$project"
}

git clone --quiet . "$scratch/clone"
install_into "$scratch/from-git" --git "file://$scratch/clone" tollgate

"$cargo" package --quiet --locked --no-verify --manifest-path "$scratch/clone/Cargo.toml" --target-dir "$scratch/target"
# The archive dates its files in the past, and cargo would take an earlier build of them for this one.
tar -xzmf "$scratch"/target/package/tollgate-*.crate -C "$scratch"
install_into "$scratch/from-package" --path "$scratch"/tollgate-*/

# Neither binary may depend on the files that it was built from.
rm -rf "$scratch"/{clone,target} "$scratch"/tollgate-*/
try_commands "$scratch/from-git"
try_commands "$scratch/from-package"
echo "Both installed binaries ran init --api, draft, check, test, serve and demo."
