# `make reproduce ARGS="--nesarc FILE"` passes options on. PYTHON names Python 3.11 or later.
PYTHON ?= python3
RUN := .venv/bin/python -m

.PHONY: reproduce test lint benchmark

reproduce: .venv/has-runtime
	.venv/bin/comorbid reproduce $(ARGS)

test: lint
	$(RUN) pytest --numprocesses 2 --dist loadgroup
	NUMBA_BOUNDSCHECK=1 $(RUN) pytest -m kernel
	NUMBA_DISABLE_JIT=1 $(RUN) pytest -m kernel --numprocesses 2

lint: .venv/has-tools
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy

benchmark: .venv/has-tools
	$(RUN) benchmarks $(ARGS)

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "comorbid needs Python 3.11 or later. Name it: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/has-runtime: pyproject.toml requirements.txt | .venv/bin/pip
	$(RUN) pip install --quiet --requirement requirements.txt --editable .
	touch $@

.venv/has-tools: requirements-dev.txt .venv/has-runtime
	$(RUN) pip install --quiet --requirement requirements-dev.txt --constraint requirements.txt
	touch $@
