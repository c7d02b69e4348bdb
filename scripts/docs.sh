#!/usr/bin/env bash
# Build the manual into site/, and fail on any warning. With the argument `serve`, show it in a browser instead.
source "$(dirname "$0")/venv.sh"
install --constraint constraints.txt --editable ".[docs]"
mkdocs "${@:-build}"
