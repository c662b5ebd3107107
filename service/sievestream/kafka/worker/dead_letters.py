"""Records that cannot be used, kept byte for byte where their topic allows."""

import time
from functools import partial
from math import inf

from confluent_kafka import KafkaError, KafkaException, Message

from sievestream.kafka.client import metadata
from sievestream.kafka.client.clients import Clients, Throttled, cause
from sievestream.kafka.client.letters import Letter, TimestampRules, age
from sievestream.model.errors import SievestreamError

_HOUR_MS = 3_600_000
_RULES_LAST = 10.0
# When Kafka refuses a batch for one record's timestamp, the others may get the second code.
_BAD_TIMESTAMP = (KafkaError.INVALID_TIMESTAMP, KafkaError.INVALID_RECORD)


def _is_safe(timestamp: int, rules: TimestampRules) -> bool:
    """Whether a letter may have this timestamp.

    Kafka deletes a segment once its largest timestamp is older than the retention, and a letter
    can be alone in its segment. So it must have half of the retention left. One from far in the
    future would keep its segment, and all later ones, until then.
    """
    return (
        rules.accepts(timestamp) and -_HOUR_MS < age(timestamp) < (rules.retention or _HOUR_MS) / 2
    )


class DeadLetters:
    def __init__(self, clients: Clients, topic: str) -> None:
        self._topic, self._sizes, self._admin = topic, clients.sizes, clients.admin
        fixed = {"message.timeout.ms": 0, "allow.auto.create.topics": False}
        self._producer = clients.producer(fixed | self._sizes.batching(topic))
        self._rules = TimestampRules.of(metadata.Settings({}))
        self._rules_at = -inf
        self._warn = Throttled(60)

    def send(self, rejects: list[tuple[Message, str]]) -> None:
        """Blocks until all are acknowledged: only then may their position be reported."""
        if time.monotonic() - self._rules_at > _RULES_LAST:
            self._rules = TimestampRules.of(metadata.topic_settings(self._admin, self._topic))
            self._rules_at = time.monotonic()
        letters = [Letter.about(*reject) for reject in rejects]
        # Kafka refuses a whole batch, so each is tried alone before it is cut.
        for letter in self._write(letters):
            while self._write([letter]):
                size = min(letter.size, self._sizes.worth_trying(self._topic))
                if not self._sizes.refused(self._topic, size):
                    raise SievestreamError(
                        f"cannot write to {self._topic}: raise its max.message.bytes"
                    )
        first = letters[0]
        self._warn("%s: %s It is in %s, as are any others.", first.place, first.reason, self._topic)

    def _write(self, letters: list[Letter], *, own_timestamps: bool = True) -> list[Letter]:
        """Returns those that were too large."""
        refused: list[tuple[Letter, KafkaError]] = []

        def delivered(letter: Letter, error: KafkaError | None, _: Message) -> None:
            if error:
                refused.append((letter, error))

        try:
            for letter in letters:
                copy = letter.cut_to(self._sizes.worth_trying(self._topic))
                is_own = own_timestamps and _is_safe(letter.timestamp, self._rules)
                # A topic that hides its settings may put its own time in place of any.
                is_sure = is_own and self._rules.retention is not None
                self._producer.produce(
                    self._topic,
                    copy.value,
                    copy.key,
                    headers=[*copy.written_headers(with_timestamp=not is_sure)],
                    timestamp=letter.timestamp if is_own else 0,
                    on_delivery=partial(delivered, letter),
                )
            self._producer.flush()
        except KafkaException as error:
            raise SievestreamError(f"cannot write to {self._topic}: {cause(error).str()}") from None
        if own_timestamps and any(error.code() in _BAD_TIMESTAMP for _, error in refused):
            return self._write([letter for letter, _ in refused], own_timestamps=False)
        for _, refusal in refused:
            if refusal.code() != KafkaError.MSG_SIZE_TOO_LARGE:
                raise SievestreamError(f"cannot write to {self._topic}: {refusal.str()}")
        return [letter for letter, _ in refused]
