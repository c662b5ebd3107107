"""How large a record each topic takes."""

from confluent_kafka.admin import AdminClient

from sievestream.kafka.client import settings
from sievestream.model import limits

# For the batch's header, and the record's key and headers.
_OVERHEAD = 2048
_SMALLEST = 1024
_USUAL_BATCH = 1_000_000


class RecordSizes:
    """From `max.message.bytes` where that can be read, and otherwise from what Kafka refuses."""

    def __init__(self, admin: AdminClient) -> None:
        self._admin = admin
        self._learnt: dict[str, int] = {}

    def stated(self, topic: str) -> int:
        """A record of this size fits however badly it compresses. This asks the broker."""
        limit = settings.topic_settings(self._admin, topic).number("max.message.bytes")
        return min(max((limit or limits.MESSAGE_BYTES) - _OVERHEAD, _SMALLEST), limits.OUTPUT_BYTES)

    def batching(self, *topics: str) -> dict[str, int]:
        """The producer's properties. Kafka applies the limit to a whole batch of records."""
        least = min(map(self.stated, topics))
        return {"batch.size": least} if least < _USUAL_BATCH else {}

    def worth_trying(self, topic: str) -> int:
        """Kafka measures a record compressed, so nothing is cut until one has been refused."""
        return self._learnt.get(topic, limits.OUTPUT_BYTES)

    def refused(self, topic: str, size: int) -> bool:
        """Lowers `worth_trying` below `size`. False if there is no point in going lower."""
        if size <= _SMALLEST or size > self.worth_trying(topic):
            return False
        stated = self.stated(topic)
        self._learnt[topic] = stated if stated < size else size // 2
        return True
