#!/usr/bin/env bash
# Run the tests on the oldest versions that pyproject.toml admits, those of the extras too. Use Python 3.11.
VENV="${VENV:-.venv-oldest}"
source "$(dirname "$0")/venv.sh"
python - > "$VENV/oldest.txt" <<'PYTHON'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = [each for name, listed in project["optional-dependencies"].items() if name != "dev" for each in listed]
for requirement in project["dependencies"] + extras:
    print("{}=={}".format(*re.match(r"([\w-]+).*?>=([\d.]+)", requirement).groups()))
PYTHON
install --constraint "$VENV/oldest.txt" --editable ".[train,multiagent,cluster,solar,dev]"
# Old libraries warn about each other's later releases.
NUMBA_CACHE_DIR="$VENV/cache" pytest --numprocesses 2 --dist loadfile -W ignore::DeprecationWarning "$@"
