# Each target builds what it needs. `make demo` needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-cluster lint kafka bench clean

demo: $(VENV)/.demo
	@$(BIN)/streamclean demo

# Four processes even on two cores, since the tests on Kafka mostly wait. They start many
# more, each of which would compile the package anew if it could keep no bytecode.
test: $(VENV)/.test
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 4 --dist loadfile

# Three brokers with faults, a Schema Registry, and Spark on Kafka.
test-cluster: $(VENV)/.test
	$(BIN)/python -m pytest tests/cluster

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

kafka: $(VENV)/.test
	$(BIN)/python -m tests.kafka.broker

# `make bench ONLY="fit repair"` reruns some parts, and keeps the page's other sections.
bench: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf $(VENV) .cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"streamclean needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra: .demo and .test.
$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing streamclean[$*] into $(VENV); this takes a minute the first time."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	@touch $@
