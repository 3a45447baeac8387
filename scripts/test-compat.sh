#!/usr/bin/env bash
# Checks that the previous release's integration tests and fuzz targets compile, unchanged, against today's library.
set -euo pipefail
cd "$(dirname "$0")/.."

source scripts/previous.sh
folder=$PWD/target/compat
rm -rf "$folder"
unpack_previous "$folder" integration fuzz
cp Cargo.toml Cargo.lock "$folder"
ln -s "$PWD/src" "$PWD/policies" "$folder"

# The dependencies that `make lint` has checked are used again. A profile of its own keeps cargo from taking the old
# tests for today's.
export CARGO_TARGET_DIR=$PWD/target
"${CARGO:-cargo}" check --locked --manifest-path "$folder/Cargo.toml" --test integration --all-features \
  --config profile.dev.package.tollgate.debug=false --config profile.dev.package.tollgate.incremental=false

cp Cargo.lock "$folder/fuzz"
"${CARGO:-cargo}" check --manifest-path "$folder/fuzz/Cargo.toml"
echo "The integration tests and fuzz targets of $release compile."
