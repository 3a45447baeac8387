VENV := .tools/venv/bin
NODE := node_modules/.bin

.PHONY: help demo build test chaos test-server test-upgrade test-compat test-install bench lint audit fuzz format setup setup-build

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: setup-build ## Run a gateway with a sample upstream, and print commands to try
	cargo run --locked -- demo

build: setup-build ## Build target/release/tollgate
	cargo build --locked --release

test: lint ## Run the linters, then every test
	cargo test --locked --no-fail-fast

bench: ## Measure the gateway beside its peers; ARGS="--help" lists the parts
	@scripts/setup.sh bench
	cargo build --locked --release --features bench
	python3 integration/bench/bench.py $(ARGS)

chaos: setup ## Run the long fault run; CHAOS_SEED and CHAOS_ROUNDS vary it
	CHAOS_ROUNDS=$${CHAOS_ROUNDS:-30} cargo test --locked --test integration fleet::chaos -- --nocapture

test-server: setup ## Run the store's suite and the fault run on SERVER=path/to/valkey-server
	@test -n "$(SERVER)" || { echo "Name the server's binary: make test-server SERVER=valkey-server"; exit 1; }
	@"$(SERVER)" --version
	REDIS_SERVER="$(if $(findstring /,$(SERVER)),$(abspath $(SERVER)),$(SERVER))" cargo test --locked --test integration -- \
		store:: money::lost_replies $(addprefix fleet::,chaos failover formats full outage partitions rollback sick_master)

test-upgrade: setup ## Build the previous release from git, and test an upgrade from it
	scripts/build-previous.sh
	cargo test --locked --test upgrade

test-compat: setup-build ## Compile the previous release's tests and fuzz targets against today's library
	scripts/test-compat.sh

test-install: ## Install the last commit from a git URL and from `cargo package`, and run each binary
	@scripts/setup.sh install
	scripts/test-install.sh

lint: setup ## Check the format, lints and types of every language
	cargo fmt --check
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --locked --all-targets --all-features -- -D warnings
	cargo clippy --locked --test upgrade --all-features -- -D warnings
	cp Cargo.lock fuzz/
	cargo clippy --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
	$(NODE)/eslint --max-warnings 0 .
	$(NODE)/tsc --project .
	$(VENV)/ruff format --check .
	$(VENV)/ruff check .
	$(VENV)/mypy
	luacheck --quiet src integration
	shellcheck .ci/run scripts/*.sh fuzz/*.sh
	shellcheck --shell=sh src/cli/demo/walkthrough.sh

audit: ## Check the crates' licences, duplicates and sources; CHECKS=advisories fetches and checks RustSec's list
	@scripts/setup.sh audit
	PATH="$$PATH:$(CURDIR)/.tools/deny/bin" cargo deny --locked check $(or $(CHECKS),licenses bans sources)

fuzz: setup-build ## Fuzz each parser for a minute; ARGS="SECONDS TARGET..." varies it
	fuzz/run.sh $(ARGS)

format: setup ## Format the Rust and the Python
	cargo fmt
	$(VENV)/ruff format .

setup: ## Install what the tests need, or say what to install
	@scripts/setup.sh test

setup-build:
	@scripts/setup.sh build
