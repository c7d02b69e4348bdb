#!/usr/bin/env bash
# Install relay-env without torch, and run the benchmark. Arguments go to `relay-env benchmark`.
source "$(dirname "$0")/venv.sh"
[ -x "$VENV/bin/relay-env" ] || install --editable .
relay-env benchmark "$@"
