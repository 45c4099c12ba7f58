# Each target first installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-lowest lint docs

demo: .venv/.examples
	$(BIN)/python examples/penguins.py

# Many tests start a process, and where Python keeps no bytecode each would compile the package.
test: .venv/.test
	$(BIN)/python -m compileall -q sosot_sdp
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# The same tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[test]"
	.venv/lowest/bin/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as site/index.html. Any warning, such as a broken link, is an error.
docs: .venv/.docs
	$(BIN)/python -m mkdocs build --strict

# On Python 3.11 the newest anndata would hold pandas at 2, which test-lowest covers already.
.venv/.examples .venv/.test .venv/.dev .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]" "pandas>=3"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
