name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
        env:
          PIP_NO_CACHE_DIR: "1"  # two copies of torch take enough of the disk

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # One command per step, because PowerShell reports only the status of a step's last command.
      - name: Install the core
        run: python -m pip install --constraint constraints.txt --editable .
      - name: Run the README's first command
        run: python baselines/evaluate.py
      - name: Install the test tools
        run: python -m pip install --constraint constraints.txt --editable ".[dev]"
      - name: Test
        run: python -m pytest --numprocesses 2 --dist worksteal -m "slow or not slow"
