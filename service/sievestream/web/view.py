"""What the agents show to the routes."""

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from sievestream.model.item import Item
from sievestream.model.summary import Summary, to_json
from sievestream.protocol.keys import Key
from sievestream.protocol.selector import Sampled
from sievestream.web.history import History, UnavailableError


class View:
    """It keeps only the latest summary, so a slow reader costs an agent nothing."""

    def __init__(self, *, serves_summary: bool) -> None:
        self.serves_summary = serves_summary
        self.waiting_for: dict[str, str] = {}
        """By part of the process. It is ready when this is empty."""
        self.notices: list[str] = []
        """What a person should look at, though the process can work."""
        self.stale: str | None = None
        """Why this coordinator cannot know that what it serves is current."""
        self.summary: Summary | None = None
        self.changed = asyncio.Event()
        """Set, and replaced by a new event, when the summary or a status changes."""
        self.history: History | None = None
        self.posts_of: Callable[[str], Awaitable[list[Item] | None]] | None = None
        """Gives a story's sampled posts, or None while this process does not hold the sample."""
        self.sampled: Callable[[Key], Awaitable[list[Sampled] | None]] | None = None
        """The same for all of one summary's sample."""
        self.registry = CollectorRegistry()
        disable_created_metrics()
        ProcessCollector(namespace="sievestream", registry=self.registry)
        self._json: bytes | None = None

    def show(self, summary: Summary) -> None:
        self.summary, self._json = summary, None
        self._announce()

    def show_collector(self, waiting_for: str) -> None:
        """What the collector of `collect --demo` is waiting for, which is empty if nothing."""
        before = self.waiting_for.pop("collector", "")
        if waiting_for:
            self.waiting_for["collector"] = waiting_for
        if waiting_for != before:
            self._announce()

    def show_stale(self, reason: str | None) -> None:
        if reason != self.stale:
            self.stale = reason
            self._announce()

    def _announce(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    @property
    def json(self) -> bytes | None:
        if self._json is None and self.summary:
            self._json = to_json(self.summary).encode()
        return self._json

    @property
    def why_not_ready(self) -> str:
        return "\n".join(f"the {who} is waiting for {why}" for who, why in self.waiting_for.items())

    def history_for(self, group: str | None, *times: int | None) -> History:
        """Refuses what this service will never have."""
        if self.history is None:
            raise UnavailableError(self.why_not_ready)
        if group is not None and not self.history.group_by:
            raise web.HTTPNotFound(text="these summaries have no groups: there is no --group-by\n")
        if any(time is not None for time in times) and not self.history.windowed:
            raise web.HTTPNotFound(text="these summaries have no windows: there is no --window\n")
        return self.history
