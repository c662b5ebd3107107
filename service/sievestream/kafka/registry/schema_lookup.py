"""Fetches the schemas that a worker's records name, and says when it must wait for them."""

import asyncio
import logging
from typing import TYPE_CHECKING

from confluent_kafka import Message

from sievestream.kafka.agents import App
from sievestream.kafka.client import properties
from sievestream.kafka.client.clients import Throttled
from sievestream.kafka.registry import source_records
from sievestream.kafka.registry.source_records import SchemaId
from sievestream.model.deployment import Cluster
from sievestream.model.errors import SievestreamError

if TYPE_CHECKING:
    from sievestream.kafka.registry.schema_registry import SchemaRegistry

log = logging.getLogger(__name__)

_PATIENCE = 1.0
_RETRY_SECONDS = 1.0


def registry_of(cluster: Cluster) -> "SchemaRegistry | None":
    settings = properties.of_registry(cluster)
    if not settings:
        return None
    try:
        from sievestream.kafka.registry.schema_registry import SchemaRegistry
    except ImportError:
        remedy = "needs the registry extra: pip install '.[registry]'"
        if cluster.schema_registry:
            raise SievestreamError(f"--schema-registry {remedy}") from None
        # A vendor's file names a registry whether or not the topics use it.
        log.warning("Avro and Protobuf will be rejected, since schema.registry.url %s", remedy)
        return None
    return SchemaRegistry(settings)


class SchemaLookup:
    """It asks in the background, since a consumer that is not polled is put out of its group."""

    def __init__(self, app: App) -> None:
        self.registry = registry_of(app.clients.cluster)
        self._spawn, self._waiting_for = app.spawn, app.view.waiting_for
        self._asking: asyncio.Task[None] | None = None
        self._warn = Throttled()

    @property
    def busy(self) -> bool:
        return bool(self._asking and not self._asking.done())

    async def covers(self, messages: list[Message]) -> bool:
        """If not, read these messages again when it is no longer busy."""
        if self.busy or not self.registry:
            return not self.busy
        missing = self.registry.missing(source_records.schemas_of(messages))
        if missing:
            self._asking = self._spawn(self._fetch(self.registry, missing))
            await asyncio.wait([self._asking], timeout=_PATIENCE)
        return not self.busy

    async def _fetch(self, registry: "SchemaRegistry", schemas: set[SchemaId]) -> None:
        while schemas:
            schema = min(schemas)
            try:
                await asyncio.to_thread(registry.fetch, schema)
                schemas.remove(schema)
            except ConnectionError as error:
                what = f"the Schema Registry at {registry.url}: {error}"
                self._waiting_for["reader"] = what
                self._warn("reading is paused, waiting for %s", what)
                await asyncio.sleep(_RETRY_SECONDS)
        if self._waiting_for.pop("reader", None):
            log.info("the Schema Registry answers again")
            self._warn = Throttled()
