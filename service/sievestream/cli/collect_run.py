"""Running a collector until it is told to stop, with its progress and its metrics."""

import asyncio
import os
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from math import inf
from pathlib import Path
from typing import Any

from rich.live import Live
from rich.text import Text

from sievestream.cli.collect_output import CountedOutput, Destination, OutputClosedError, Tally
from sievestream.cli.display import note
from sievestream.collectors.output import Output
from sievestream.model.errors import SievestreamError
from sievestream.web import routes
from sievestream.web.view import View

Collector = Callable[[Output, Path | None], Coroutine[Any, Any, None]]

# Docker kills a container 10 s after it asks it to stop.
STOP_SECONDS = 8.0
_TICK_SECONDS = 0.2


class CollectRun:
    def __init__(self, collector: Collector, tally: Tally, seconds: float | None) -> None:
        self._collector, self.tally, self._seconds = collector, tally, seconds
        self._stopping = False

    def run(
        self,
        destination: Destination,
        state_dir: Path | None,
        http: str | None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        """`check` is called a few times a second, and raises to end the run."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        try:
            asyncio.run(self._run(destination, state_dir, http, check))
        except OutputClosedError as error:
            # Or Python would fail again, as it flushes on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error.__cause__, BrokenPipeError):
                raise SievestreamError(f"cannot print: {error.__cause__}") from None
        else:
            note(f"To {destination.name}: {self.tally}")

    def _on_signal(self, number: int, _: object) -> None:
        """Not the loop's handler, which cannot run while a full pipe blocks the loop."""
        if self._stopping:
            self.tally.console.show_cursor()
            os._exit(128 + number)
        self._stopping = True

    async def _run(
        self,
        destination: Destination,
        state_dir: Path | None,
        http: str | None,
        check: Callable[[], None],
    ) -> None:
        async with AsyncExitStack() as stack:
            if http:
                view = View(serves_summary=False)
                view.registry.register(self.tally)
                await stack.enter_async_context(routes.listening(view, http, None))
            console = self.tally.console
            live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
            if console.is_terminal and not (destination.name == "standard output" and os.isatty(1)):
                stack.enter_context(live)
            output = CountedOutput(destination, self.tally)
            task = asyncio.create_task(self._collector(output, state_dir))
            end = time.monotonic() + (self._seconds or inf)
            while not (task.done() or self._stopping or time.monotonic() >= end):
                await asyncio.wait([task], timeout=min(_TICK_SECONDS, end - time.monotonic()))
                live.update(Text(f"{self.tally.kind}: {self.tally}"), refresh=live.is_started)
                try:
                    destination.poll()
                    check()
                except Exception:
                    await _end(task)
                    raise
            await _finish(task, destination)


async def _finish(task: asyncio.Task[None], destination: Destination) -> None:
    """A collector that is cancelled may still send what it holds, and store its place."""
    task.cancel()
    try:
        async with asyncio.timeout(STOP_SECONDS):
            await asyncio.wait([task])
            await destination.flush()
    except TimeoutError:
        await _end(task)
        raise SievestreamError(
            f"{destination.name} did not take the last records within {STOP_SECONDS:g} s. "
            "The next start goes on from the last place that was stored"
        ) from None
    finally:
        failure = task.exception() if task.done() and not task.cancelled() else None
    while isinstance(failure, BaseExceptionGroup):
        failure = failure.exceptions[0]
    if failure:
        raise failure


async def _end(task: asyncio.Task[None]) -> None:
    """Cancels its cleaning up too. The caller has the error that matters."""
    while task.cancel():
        await asyncio.wait([task], timeout=_TICK_SECONDS)
    if not task.cancelled():
        task.exception()
