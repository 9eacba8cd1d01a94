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
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        set: [usual, slow]
    container:
      # The compiler that the UI tests expect, on the Debian release whose packages the checks use.
      image: rust:1.95-bookworm
      # The tests use rseq, ptrace and mount namespaces.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run ${{ matrix.set }}
