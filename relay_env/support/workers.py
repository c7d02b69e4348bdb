"""Worker processes end with the command that started them, even if that command is killed."""

import os
import threading
import time

_SECONDS_BETWEEN_LOOKS = 0.5


def end_with_parent(parent: int) -> None:
    """Have this worker exit once the process with the ID `parent` has gone. It is a pool's initializer."""
    if os.name == "posix" and os.getpid() != parent:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    first_parent = os.getppid()  # It may be a server that forks the workers, and not `parent` itself.
    while os.getppid() == first_parent and _exists(parent):
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)  # This sends no signal.
    except OSError:
        return False
    return True
