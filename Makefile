.PHONY: build run cluster test interop differential faults simulation limits fuzz valgrind bench lint install uninstall deb maintainer image manual

SERVER := target/release/aeon-server
LINTERS := target/linters

build:
	cargo build --release --locked

# Serves on 127.0.0.1:6379. Add options with ARGS='--port 7777'.
run: build
	$(SERVER) conf/aeon.conf $(ARGS)

# Three primaries and three replicas on 127.0.0.1:7001 to 7006, until Ctrl-C.
cluster: build
	tools/cluster $(SERVER)

# Servers this small fork, so the tests of files and replicas run a second time without.
WITHOUT_FORK := SNAPSHOT_METHOD=incremental cargo test --locked --test server --

test:
	cargo test --locked
	$(WITHOUT_FORK) persistence::kills replication::resuming every_copy

# The tests that need Redis, Valkey and other packages, which it installs.
interop:
	peers=$$(tools/peers) && packages=$$(tools/packages) && \
		PEERS_DIR=$$peers PACKAGES_DIR=$$packages cargo test --locked -- --ignored && \
		PEERS_DIR=$$peers $(WITHOUT_FORK) --ignored interop::exchange

# The long runs; docs/testing.md describes them.
differential: build
	peers=$$(tools/peers) && PEERS_DIR=$$peers AEON_SERVER=$(CURDIR)/$(SERVER) DIFFERENTIAL_COMMANDS=110000 \
		COPIES_COMMANDS=1000000 cargo test --locked --test server -- --include-ignored differential --skip wild
	WILD_COMMANDS=1000000 cargo test --locked --test server -- wild

faults:
	KILLS=300 LINK_CUTS=1000 COPIES_COMMANDS=100000 cargo test --locked --test server -- persistence:: replication:: copies
	KILLS=300 LINK_CUTS=1000 COPIES_COMMANDS=100000 $(WITHOUT_FORK) persistence::kills replication::resuming every_copy
	SNAPSHOT_ROUNDS=3000 POWER_CUTS=300 cargo test --locked --test server -- differential::moments persistence::power_cuts
	SLOT_KILLS=100 cargo test --locked --test server -- cluster::kills


simulation: build
	CLUSTER_SEEDS=3000 CLUSTER_NODES=500 cargo test --locked --config profile.test.opt-level=2 --lib scenarios -- --nocapture
	peers=$$(tools/peers) && tools/partition $(SERVER) $$peers/redis-cli

limits: build
	ulimit -n 20000 && LIMITS=full AEON_SERVER=$(CURDIR)/$(SERVER) \
		cargo test --locked --test server -- server::limits --test-threads 1 --nocapture

# FUZZ_SECONDS (600) is the CPU time for each target. ARGS='resp rdb' chooses targets.
fuzz:
	tools/fuzz $(ARGS)

# Follows the manual in a throwaway Debian system, as root. ARGS='swap purge' chooses procedures.
manual: build
	python3 -m tests.manual $(SERVER) $(ARGS)

valgrind:
	tools/valgrind

# Measures Aeon beside the peers. ARGS=--help lists the options.
bench: build
	cargo build --release --locked --example null-server
	peers=$$(tools/peers) && python3 -m tools.bench --aeon $(SERVER) --peers $$peers $(ARGS)

# PREFIX (/usr/local), SYSCONFDIR (/etc) and DESTDIR place the files. REDIS_NAMES=yes adds the names
# redis-server, redis-check-rdb and redis-check-aof. After `make build`, this needs no Rust, so sudo will do.
install: $(SERVER)
	tools/install $(SERVER)

uninstall:
	tools/install --remove

# The package holds a profile-guided build, which needs Python and llvm-profdata. PGO=no packs the plain one.
ifeq ($(PGO),no)
PACK := $(MAKE) build >&2 && tools/deb $(SERVER) target
else
PACK := server=$$(tools/pgo) && tools/deb "$$server" target
endif

deb: maintainer
	$(PACK)

# ENGINE, TAG and BASE are described in tools/image.
image: maintainer
	package=$$($(PACK)) && tools/image "$$package"

# Before the long build, not after it.
maintainer:
	@: $${DEBFULLNAME:?set it to your name, for the package} $${DEBEMAIL:?set it to your address, for the package}

$(SERVER): Cargo.toml Cargo.lock $(shell find src -name '*.rs')
	$(MAKE) build
	touch $@

lint: $(LINTERS)/bin/mypy
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(LINTERS)/bin/ruff check --config tools/pyproject.toml tools tools/notices tests
	$(LINTERS)/bin/ruff format --config tools/pyproject.toml --check tools tools/notices tests
	$(LINTERS)/bin/mypy --config-file tools/pyproject.toml -p tools.bench -p tests.manual
	$(LINTERS)/bin/mypy --config-file tools/pyproject.toml tools/notices
	$(LINTERS)/bin/mypy --config-file tools/pyproject.toml --ignore-missing-imports tests/interop/python

$(LINTERS)/bin/mypy:
	python3 -m venv $(LINTERS)
	$(LINTERS)/bin/pip install --quiet mypy==2.5.0 ruff==0.17.8
