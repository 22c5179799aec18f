PYTHON ?= python3

.PHONY: evaluate test test-slow test-clients bytecode docs lint typecheck as-installed pin-release

# The core install, without torch.
.venv-core/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-core
	.venv-core/bin/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# Other people's libraries, whose pins need not agree with those of our tools.
.venv-clients/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-clients
	.venv-clients/bin/pip install --quiet --constraint constraints.txt --editable ".[clients]"
	touch $@

evaluate: .venv-core/installed
	.venv-core/bin/python baselines/evaluate.py $(ARGS)

PYTEST = .venv/bin/python -m pytest --numprocesses 2 --dist worksteal

test: bytecode
	$(PYTEST) $(ARGS)

test-slow: bytecode
	$(PYTEST) -m slow $(ARGS)

# Many containers set PYTHONDONTWRITEBYTECODE. Each process of a test would then parse the source.
bytecode: .venv/installed
	.venv/bin/python -m compileall -q d2denv baselines agents

test-clients: .venv-clients/installed
	.venv-clients/bin/python -m pytest --noconftest tests/clients $(ARGS)

# It runs the tutorial.
docs: as-installed
	PATH="$(CURDIR)/.venv/bin:$$PATH" mkdocs build

lint: as-installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	cd build/installed && ../../.venv/bin/lint-imports --no-cache --no-logo ../../pyproject.toml

typecheck: as-installed
	cd build/installed && ../../.venv/bin/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache d2denv ../../benchmarks ../../examples ../../tools

as-installed: .venv/installed
	.venv/bin/python tools/as_installed.py

# Run on the released commit: writes tests/releases/COMMIT, which the tests find by themselves.
pin-release: .venv/installed
	.venv/bin/python tests/releases/pin.py $$(git rev-parse --short HEAD)
	.venv/bin/python tests/inputs/record.py
