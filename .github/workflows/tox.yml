name: tox

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { env: lint, python: "3.11" }
          - { env: tests, python: "3.11" }
          - { env: tests, python: "3.13" }
          - { env: lowest, python: "3.11" }
          - { env: docs, python: "3.11" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install tox
      - run: python -m tox -e ${{ matrix.env }}
