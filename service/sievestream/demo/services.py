"""The embedded broker, and `sievestream run` as real processes on it."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from pathlib import Path

import filelock

from sievestream.demo import embedded_broker
from sievestream.demo.embedded_broker import child
from sievestream.model.deployment import split_address
from sievestream.model.errors import SievestreamError


class Services:
    """All that it starts ends with `stack`."""

    def __init__(self, stack: ExitStack, kept_variables: Collection[str] = ()) -> None:
        # Settings for a real cluster must not reach the embedded one.
        for variable in list(os.environ):
            if variable.startswith("SIEVESTREAM_") and variable not in kept_variables:
                del os.environ[variable]
        os.environ.update(embedded_broker.TUNING)
        self._stack = stack
        self.broker = stack.enter_context(embedded_broker.broker())
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sievestream-")))
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def page_address(self, wanted: str, *, is_default: bool) -> str:
        """A default port gives way to any free one if it is taken. So does port 0."""
        port = split_address(wanted)[1]
        port = _if_free(port, self._stack) if is_default else port
        return f"{wanted.rpartition(':')[0]}:{port or embedded_broker.free_port()}"

    def start(self, label: str, flags: Sequence[str], variables: dict[str, str]) -> None:
        command = [sys.executable, "-m", "sievestream", "run", "--quiet", "--broker", self.broker]
        command += ["--data-dir", str(self.folder), *flags]
        self.processes[label] = self._stack.enter_context(child(command, os.environ | variables))

    def check(self) -> None:
        for label, process in self.processes.items():
            if process.poll() is not None:
                raise SievestreamError(f"process {label!r} ended with status {process.returncode}")


def _if_free(port: int, stack: ExitStack) -> int:
    """0 if it is taken. The lock keeps two demos that start together from both finding it free."""
    lock = filelock.FileLock(Path(tempfile.gettempdir(), f"sievestream-demo-{port}.lock"))
    try:
        stack.enter_context(lock.acquire(blocking=False))
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port
