name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ubuntu-latest
    continue-on-error: ${{ matrix.env == 'devdeps' }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { env: py311, python: "3.11" }
          - { env: py312, python: "3.12" }
          - { env: py313, python: "3.13" }
          - { env: oldestdeps, python: "3.11" }
          - { env: devdeps, python: "3.13" }
          - { env: noextras, python: "3.11" }
          - { env: lint, python: "3.11" }
          - { env: docs, python: "3.11" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: sudo apt-get update && sudo apt-get install -y fitsverify
      - run: pip install tox
      - run: tox -e ${{ matrix.env }}
