#!/usr/bin/env bash
# Install relay-env with every extra at the pinned versions, and run the tests. Arguments go to pytest.
source "$(dirname "$0")/venv.sh"
install --constraint constraints.txt --editable ".[train,multiagent,cluster,solar,dev]" sb3-contrib
pytest --numprocesses 2 --dist loadfile "$@"
