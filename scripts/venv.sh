# Sourced by the other scripts: go to the checkout, and activate its virtual environment, making it if need be.
# PYTHON names the interpreter, and VENV the folder.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PYTHON="${PYTHON:-python3}"
VENV="${VENV:-.venv}"
if [ ! -x "$VENV/bin/pip" ]; then
    if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "relay-env needs Python 3.11 or later. Name one, as in: PYTHON=python3.12 bash $0" >&2
        exit 2
    fi
    echo "Making a virtual environment in $VENV" >&2
    "$PYTHON" -m venv "$VENV"
fi
VENV="$(cd "$VENV" && pwd)"
export PATH="$VENV/bin:$PATH" PIP_DISABLE_PIP_VERSION_CHECK=1

# A terminal gets pip's own progress, and a log one line.
install() {
    echo "Installing ${*: -1} into $VENV. The first time, this can take some minutes." >&2
    if [ -t 2 ]; then
        python -m pip install "$@" >&2
    else
        python -m pip install --quiet "$@"
    fi
}
