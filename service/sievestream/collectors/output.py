"""Where a collector puts what it finds.

A collector is `async def collect(output, state_dir, ...)`, and runs until it is cancelled. It
stores its place in `state_dir` only after `flush`, so a crash repeats posts but loses none.
"""

from typing import Any, Protocol


class Output(Protocol):
    async def send(self, record: dict[str, Any]) -> None:
        """An item, a deletion or a `deleted_source`. Waits while Kafka is away, to bound memory."""

    async def flush(self) -> None:
        """Returns once all that was sent is acknowledged."""

    def count(self, outcome: str) -> None:
        """For progress and metrics: "skipped", "bad", "error" or "reconnect"."""

    def tried(self, source: str, failure: str | None = None) -> None:
        """That a server or feed has just answered, or why it has not."""

    def warn(self, message: str) -> None:
        """Tells the user. The message may quote a feed, and is made printable."""
