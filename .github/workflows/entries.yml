# Replays the entries that a pull request touches. That runs their code, so this job has no secrets and cannot write.
name: Replay entries
on:
  pull_request:
    paths: ["leaderboards/entries/**"]
permissions:
  contents: read
jobs:
  replay:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install --constraint constraints.txt --editable .
      - run: bash .ci/replay-entries "origin/$GITHUB_BASE_REF"
