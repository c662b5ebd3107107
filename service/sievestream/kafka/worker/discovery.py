"""Which topics a worker reads. It asks Kafka only when the coordinator says that they changed.

Asking costs some 40 bytes for each partition of the sources, and with a glob, of the whole cluster.
"""

import time
from math import inf

from sievestream.kafka.client import differing_sources, obstacles
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.source_topics import Catalog, SourceTopic
from sievestream.kafka.client.warnings import Throttled
from sievestream.worker.machine import Worker

_AFTER_NEWS = 10.0
"""It goes on asking for so many seconds, since the broker that answers may lag."""
_WITHOUT_NEWS = 300.0
"""It asks this often all the same, in case the coordinator may not see one of its topics."""


class Discovery:
    def __init__(self, clients: Clients, machine: Worker) -> None:
        self.topics: dict[str, SourceTopic] = {}
        self._listing, self._catalog, self._machine = clients.topics, Catalog(clients), machine
        self._heard: object = None
        self._news_at = self._found_at = -inf
        self._difference: str | None = None
        self._warn = Throttled()

    @property
    def _told(self) -> object:
        machine = self._machine
        return machine.sources_digest, machine.sources, machine.replica and machine.replica.sources

    @property
    def has_news(self) -> bool:
        return self._told != self._heard

    def look(self) -> None:
        """Call it every few seconds, and when it `has_news`. It may block."""
        machine, now = self._machine, time.monotonic()
        if self.has_news:
            self._heard, self._news_at = self._told, now
            self._listing.expire()
        is_settled = self._found_at > max(self._news_at + _AFTER_NEWS, now - _WITHOUT_NEWS)
        if machine.replica and (machine.sources_digest is None or not is_settled):
            with self._warn.failing("list the source topics"):
                self.topics = self._catalog.find(machine.sources)
                self._difference = differing_sources.difference_in_sources(
                    self._catalog, machine.replica.sources, [machine.sources]
                )
                self._found_at = now
        if self._difference:
            obstacles.notice(self._difference, obstacles.Kind.DIFFERING_SOURCES)
