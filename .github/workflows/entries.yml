# Replays the entries that a pull request touches. That runs their code, so this job has no secrets and cannot write.
# It has no `paths` filter, which sees only the first 300 files of a pull request.
name: Replay entries
on:
  pull_request:
permissions:
  contents: read
jobs:
  replay:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: |
          git diff --quiet "origin/$GITHUB_BASE_REF"...HEAD -- leaderboards/entries && exit
          pip install --constraint constraints.txt --editable .
          bash .ci/replay-entries "origin/$GITHUB_BASE_REF"
