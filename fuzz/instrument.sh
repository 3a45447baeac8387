#!/usr/bin/env bash
# A RUSTC_WRAPPER that adds libFuzzer's coverage counters to our own code, as `cargo fuzz` does to every crate. The
# dependencies stay as the tests built them.
if [[ ${CARGO_PKG_NAME:-} == tollgate* ]]; then
  exec "$@" -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares}
fi
exec "$@"
