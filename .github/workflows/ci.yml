name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # .ci/install takes its peer tools from Debian.
    container: python:3.11-bookworm
    timeout-minutes: 60
    env:
      # Some tests need documents, truth files and tools that have no public address.
      TAPEIO_ALLOW_SKIPS: "1"
    steps:
      - uses: actions/checkout@v4
      - run: python -m pip install -q pooch && python -m tests.public_files
      - run: bash .ci/run
