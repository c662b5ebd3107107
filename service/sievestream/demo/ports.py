"""Taking a usual port for a page, where it is free."""

import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path

import filelock


def if_free(port: int, stack: ExitStack) -> int:
    """0 if it is taken. The lock keeps two demos that start together from both finding it free."""
    lock = filelock.FileLock(Path(tempfile.gettempdir(), f"sievestream-demo-{port}.lock"))
    try:
        stack.enter_context(lock.acquire(blocking=False))
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port
