"""Let only one command write to an output. The system releases a lock when its process ends, even after a kill."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from relay_env.support.storage import LOCK_NAME, is_vacant, naming_failures


class OutputInUseError(ValueError):
    """Another command is writing to this output."""


@contextlib.contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder. It is made if need be, and is removed again if nothing is put in it."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is taken by something else. Choose a new or empty folder.")
    with _locked(folder / LOCK_NAME, folder):
        yield


@contextlib.contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Lock a folder, and refuse it if it holds anything."""
    with locked_folder(folder):
        if not is_vacant(folder):
            raise ValueError(f"{folder} is taken, and is never overwritten. Choose a new or empty folder.")
        yield


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[None]:
    """Keep other commands from writing a file, and refuse it if it exists."""
    with _locked(path.with_name(f".{path.name[-50:]}{LOCK_NAME}"), path):
        if path.exists():
            raise ValueError(f"{path} exists, and is never overwritten. Choose another name.")
        yield


@contextlib.contextmanager
def _locked(lock_file: Path, output: Path) -> Iterator[None]:
    import filelock  # It is slow to import, and most programs write nothing.

    lock_file = lock_file.absolute()
    new_folders = [folder for folder in lock_file.parents if not folder.exists()]
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        with naming_failures(output):
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire()
    except filelock.Timeout:
        raise OutputInUseError(
            f"{output} is in use: another command is writing to it. Wait for that one to end, or choose another output."
        ) from None
    try:
        yield
    finally:
        # The file is removed while it is still locked. If a rival has opened it already, filelock sees that it is gone.
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for folder in new_folders:
                folder.rmdir()
