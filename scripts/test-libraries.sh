#!/usr/bin/env bash
# Run the examples of docs/libraries.md, with each library at the version that its table gives.
VENV="${VENV:-.venv-libraries}"
source "$(dirname "$0")/venv.sh"
install stable-baselines3==2.9.2 sb3-contrib==2.9.2 gymnasium==1.4.0 tianshou==2.1.0 torchrl==0.15.0 \
    "minari[create,hdf5]==0.5.4" supersuit==3.11.0 pettingzoo==1.28.0 --editable ".[train,multiagent,dev]"
pytest tests/test_docs.py tests/test_recipes.py -k "libraries or recipes" "$@"
