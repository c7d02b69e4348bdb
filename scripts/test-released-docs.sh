#!/usr/bin/env bash
# Run the examples in each release's manual against this checkout, which must have its git history.
source "$(dirname "$0")/venv.sh"
install --constraint constraints.txt --editable ".[train,multiagent,cluster,solar,dev]"
manuals="$(mktemp -d)"
trap 'rm -rf "$manuals"' EXIT
for release in 2534385 f86174e b157d82; do  # 1.0.0, 1.1.0 and 1.2.0
    mkdir "$manuals/$release"
    git archive "$release" README.md docs | tar -x -C "$manuals/$release"
    RELAY_ENV_MANUAL="$manuals/$release" pytest tests/test_docs.py::test_the_examples_run "$@"
done
