"""Import a user's code that is named as "module:name". Each process that needs the code imports it again."""

import contextlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relay_env.support.storage import file_digest

_imported: dict[str, str] = {}  # The digest of each module's file, when this process last imported it.


@dataclass(frozen=True)
class Imported:
    """An object in a module, and the state of that module's file when the work began."""

    path: str  # "module:name"
    role: str  # what it is, for messages
    module_digest: str

    @classmethod
    def find(cls, path: str, role: str) -> "Imported":
        """Check that the object can be imported."""
        return cls(path, role, _fetch(path, role)[1])

    def load(self) -> Any:
        """Give the object."""
        target, module_digest = _fetch(self.path, self.role)
        if module_digest != self.module_digest:
            module = self.path.partition(":")[0]
            raise ValueError(f"This process's {module} is not the one that the work began with. Copy it here.")
        return target


def _fetch(path: str, role: str) -> tuple[Any, str]:
    module, _, name = path.partition(":")
    try:
        target, module_digest = _import(module)
        for part in name.split("."):
            target = getattr(target, part)
    except SystemExit:
        raise ValueError(f'Importing {module} exits. Put its script under `if __name__ == "__main__":`.') from None
    except Exception as error:
        raise ValueError(
            f"Cannot import the {role} {path}: {type(error).__name__}: {str(error).rstrip('.')}."
        ) from None
    return target, module_digest


def _import(name: str) -> tuple[Any, str]:
    """Give a module as its file now stands, and the file's digest. A worker can outlive an edit."""
    module = importlib.import_module(name)
    file = getattr(module, "__file__", None)
    now = file_digest(Path(file)) if file and Path(file).is_file() else ""
    if _imported.setdefault(name, now) != now:
        with contextlib.suppress(OSError):  # Python would miss an edit that kept the size and the second.
            Path(importlib.util.cache_from_source(str(file))).unlink()
        module = importlib.reload(module)
        _imported[name] = now
    return module, now
