#!/usr/bin/env bash
# Run the tests that need no extra, on the oldest versions that pyproject.toml admits. Use Python 3.11.
VENV="${VENV:-.venv-oldest}"
source "$(dirname "$0")/venv.sh"
python - > "$VENV/oldest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        print(requirement.partition(",")[0].replace(">=", "=="))
PYTHON
install --constraint "$VENV/oldest.txt" --editable ".[dev]"
# Old libraries warn about each other's later releases.
NUMBA_CACHE_DIR="$VENV/cache" pytest --numprocesses 2 --dist loadfile -W ignore::DeprecationWarning "$@"
