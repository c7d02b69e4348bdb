"""The optional dependencies, and the line that installs each."""

from importlib.util import find_spec

_MODULES = {
    "train": ("torch", "stable_baselines3", "tensorboard"),
    "multiagent": ("pettingzoo",),
    "solar": ("pvlib",),
    "cluster": ("distributed",),
}


class MissingExtraError(ImportError):
    """An optional dependency is needed, and is not installed."""


def install_hint(extra: str) -> str:
    """Say how to install an extra."""
    return f'Run pip install ".[{extra}]" in a clone of relay-env, or pip install "relay-env[{extra}] @ git+URL".'


def is_installed(module: str) -> bool:
    """Say whether a module can be imported, without importing it."""
    try:
        return find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def require(extra: str, *modules: str) -> None:
    """Refuse to go on without an extra's modules, or without the given few of them."""
    for module in modules or _MODULES[extra]:
        if not is_installed(module):
            raise MissingExtraError(f"This needs {module}, from the {extra} extra. {install_hint(extra)}")
