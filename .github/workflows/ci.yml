name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: python:3.11-bookworm
      # The Slurm test makes its own network and mount namespaces.
      options: --init --cap-add SYS_ADMIN --cap-add NET_ADMIN --security-opt apparmor=unconfined
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  # The workflow for the paper needs Linux or macOS. These jobs run the commands that need neither.
  commands:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --requirement requirements.txt .
      - run: comorbid example survey.csv
      - run: comorbid inspect tests/reading/exports/xpt_curly_quote_in_label.xpt
      - run: comorbid fit survey.csv --out "résultats 1"
      - run: comorbid apply "résultats 1" survey.csv --out scores.csv
      - run: cmp scores.csv "résultats 1/people.csv"
