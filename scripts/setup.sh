#!/usr/bin/env bash
# Gets what this machine lacks to build Tollgate (`build`), or for `make test`, `bench`, `audit` or
# `test-install` (`install`) as well.
#
# System packages are installed only where apt-get can run without a password; elsewhere the script prints the
# command to run and stops. Everything else goes into node_modules/ and .tools/.
set -euo pipefail
cd "$(dirname "$0")/.."

missing=() packages=()

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

has() {
  command -v "$1" >/dev/null
}

# need NAME DEBIAN_PACKAGE [CHECK...]: notes NAME as missing unless CHECK passes, or NAME is on the PATH.
need() {
  local name=$1 package=$2
  shift 2
  (($#)) || set -- has "$name"
  if ! "$@" >/dev/null 2>&1; then
    missing+=("$name") packages+=("$package")
  fi
}

install_missing() {
  ((${#missing[@]})) || return 0
  local lacks="This machine lacks: ${missing[*]}." apt=(env DEBIAN_FRONTEND=noninteractive apt-get)
  has apt-get || fail "$lacks Install them with your package manager. Debian calls them: ${packages[*]}"
  if ((EUID != 0)); then
    sudo -n true 2>/dev/null || fail "$lacks Run:" "  sudo apt-get install --no-install-recommends ${packages[*]}"
    apt=(sudo "${apt[@]}")
  fi
  echo "$lacks Installing ${packages[*]}."
  "${apt[@]}" update -qq
  "${apt[@]}" install -qq --yes --no-install-recommends "${packages[@]}"
}

check_rust_tools() {
  cargo fmt --version >/dev/null 2>&1 && cargo clippy --version >/dev/null 2>&1 && return
  rustup component add rustfmt clippy || fail "Install rustfmt and clippy for your Rust toolchain."
}

check_node_version() {
  node -e 'const [major, minor] = process.versions.node.split("."); process.exit(major * 1000 + +minor < 20019 ? 1 : 0)' ||
    fail "The test clients need Node.js 20.19 or later, and this is $(node --version). See https://nodejs.org/en/download"
}

# Each keeps a copy of the list it installed, so that it runs again only when the list changes.
install_npm_packages() {
  cmp -s package-lock.json node_modules/.installed && return
  npm ci --ignore-scripts --no-audit --no-fund
  cp package-lock.json node_modules/.installed
}

install_python_packages() {
  cmp -s scripts/requirements.txt .tools/venv/.installed && return
  python3 -m venv .tools/venv
  .tools/venv/bin/pip install --quiet --requirement scripts/requirements.txt
  cp scripts/requirements.txt .tools/venv/.installed
}

# conda-forge has it ready built. Compiling it takes some minutes.
install_cargo_deny() {
  local version=0.19.0 conda
  if has cargo-deny || [[ -x .tools/deny/bin/cargo-deny ]]; then return; fi
  for conda in micromamba mamba conda; do
    has $conda || continue
    $conda create --yes --quiet --prefix "$PWD/.tools/deny" --override-channels -c conda-forge cargo-deny=$version && return
  done
  cargo install --locked --root .tools/deny cargo-deny@$version
}

purpose=${1:-}
[[ $purpose =~ ^(build|test|bench|audit|install)$ ]] || fail "usage: $0 build|test|bench|audit|install"
has cargo || fail "Install Rust first: https://rustup.rs"

need cc gcc
need c++ g++
need cmake cmake
if [[ $purpose == install ]]; then
  need git git
  need curl curl
fi
if [[ $purpose == test ]]; then
  need redis-server redis-server
  need node nodejs
  need npm npm
  need python3-venv python3-venv python3 -c 'import ensurepip, venv'
  need chromium chromium has "${CHROMIUM:-chromium}"
  need prometheus prometheus
  need promtool prometheus
  need shellcheck shellcheck
  need luacheck lua-check
  need curl curl
  need jq jq
  need zsh zsh
  need fish fish
  need script bsdutils
  need kill procps test -x /bin/kill
  need docker-compose docker-compose
  need kubectl kubernetes-client
  need systemd-analyze systemd
  need libfaketime libfaketime compgen -G '/usr/lib/*/faketime/libfaketimeMT.so.1'
  need nss_wrapper libnss-wrapper compgen -G '/usr/lib/*/libnss_wrapper.so'
fi
if [[ $purpose == bench ]]; then
  need python3 python3
  need redis-server redis-server
  need wrk wrk
  need haproxy haproxy
  need nginx nginx-light
  need nginx-lua libnginx-mod-http-lua test -e /usr/lib/nginx/modules/ngx_http_lua_module.so
  need lua-redis lua-nginx-redis test -e /usr/share/lua/5.1/nginx/redis.lua
  need lua-cjson lua-cjson test -e /usr/share/lua/5.1/cjson
fi
install_missing

if [[ $purpose == test ]]; then
  check_rust_tools
  check_node_version
  install_npm_packages
  install_python_packages
fi
if [[ $purpose == audit ]]; then
  install_cargo_deny
fi
