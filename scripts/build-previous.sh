#!/usr/bin/env bash
# Builds the release that upgrades are tested from, out of git, as target/previous/debug/tollgate.
set -euo pipefail
cd "$(dirname "$0")/.."

source scripts/previous.sh
folder=$PWD/target/previous
unpack_previous "$folder/$release"

# The dependencies that the tests have built are used again: the build directory is theirs, and --examples selects the
# same features. A profile of its own keeps cargo from taking one release's files for the other's.
CARGO_BUILD_BUILD_DIR=$PWD/target "${CARGO:-cargo}" build --locked --bin tollgate --examples \
  --manifest-path "$folder/$release/Cargo.toml" --target-dir "$folder" \
  --config profile.dev.package.tollgate.debug=false --config profile.dev.package.tollgate.incremental=false
