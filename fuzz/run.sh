#!/usr/bin/env bash
# Fuzzes each parser for SECONDS (default 60), on the stable toolchain: fuzz/run.sh [SECONDS] [TARGET...]
# It needs a C++ compiler and `cargo install cargo-fuzz`. An input that fails is saved under fuzz/artifacts.
set -euo pipefail
cd "$(dirname "$0")"

seconds=${1:-60}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(amounts forms paths policies)

# The same versions as the gateway is built with.
[ Cargo.lock -nt ../Cargo.lock ] || cp ../Cargo.lock .

mkdir -p corpus/{amounts,forms,paths,policies}
printf %s '{"amount":"1.5","currency":"EUR","items":[{"amount":2e1,"currency":"JPY"}]}' >corpus/amounts/seed
printf %s 'amount=1.5&currency=JPY&metadata[a][0]=b' >corpus/forms/seed
printf %s '/wallets/w%41/withdraw/' >corpus/paths/seed
# A few routes at a time: a short file is parsed many times faster.
grep -hv '^ *#' ../policies/payments.yaml ../policies/examples/*.yaml |
  awk -v RS= '{ file = "corpus/policies/seed" NR; print (/^  -/ ? "routes:\n" : "") $0 >file; close(file) }'

for target in "${targets[@]}"; do
  RUSTC_BOOTSTRAP=1 cargo fuzz run --dev --sanitizer none "$target" -- \
    -max_total_time="$seconds" -timeout=20 -dict=words.dict -print_final_stats=1
done
