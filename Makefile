PYTHON ?= python3

.PHONY: evaluate test lint typecheck pin-release

# The core install, without torch.
.venv-core/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-core
	.venv-core/bin/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

evaluate: .venv-core/installed
	.venv-core/bin/python baselines/evaluate.py $(ARGS)

test: .venv/installed
	.venv/bin/python -m pytest $(ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .

# mypy cannot follow the mapping of folders to packages, so it reads a copy laid out as installed.
typecheck: .venv/installed
	rm -rf build/typecheck
	mkdir -p build/typecheck
	tar -c --exclude __pycache__ d2denv | tar -x -C build/typecheck
	tar -c --exclude __pycache__ agents baselines | tar -x -C build/typecheck/d2denv
	cd build/typecheck && ../../.venv/bin/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache d2denv ../../benchmarks ../../examples

# Run on the released commit: writes tests/releases/COMMIT, which the tests find by themselves.
pin-release: .venv/installed
	.venv/bin/python tests/releases/pin.py $$(git rev-parse --short HEAD)
