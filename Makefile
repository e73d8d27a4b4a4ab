PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Runs a quiet command, and says every few seconds that it is still at work.
patiently = (while sleep 5 >/dev/null 2>&1 && kill -0 $$$$ 2>/dev/null; \
	do echo "Still installing..."; done) & $(1); status=$$?; kill $$!; exit $$status

# The newest llvmlite has no wheel for some machines, such as Intel Macs, and building it needs LLVM.
INSTALL := install --quiet --prefer-binary --only-binary llvmlite

.PHONY: demo test test-slow test-all test-long test-image lint bench

# make demo FILE=edges.txt ARGS="--duration 60"
demo: $(VENV)/installed-demo
	@$(BIN)/triest demo $(if $(FILE),"$(FILE)") $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not (slow or long or image)' $(ARGS)

# Slow tests often wait for a server, so three of them share two cores.
test-slow: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m 'slow and not (long or image)' $(ARGS)

test-all: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

test-long: $(VENV)/installed-dev
	$(BIN)/pytest -m long $(ARGS)

test-image: $(VENV)/installed-dev
	$(BIN)/pytest -m image $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

# make bench DATA=folder
bench: $(VENV)/installed-dev $(VENV)/peers/installed
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data "$(DATA)") \
		--peers-python $(VENV)/peers/bin/python $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"triest needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	@echo "Making a virtual environment in $(VENV)."
	@$(call patiently,$(PYTHON) -m venv $(VENV))

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing triest and its dependencies into $(VENV)."
	@$(call patiently,$(BIN)/pip $(INSTALL) --editable '.[$*]')
	@touch $@

# Quix Streams needs an older confluent-kafka, and igraph starts slowly beside matplotlib.
$(VENV)/peers/installed: | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip $(INSTALL) quixstreams==3.28.1 igraph pandas pyarrow
	@touch $@
