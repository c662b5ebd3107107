"""Notices when one of the service's own topics is deleted or replaced while it runs."""

import logging
from threading import Lock

from confluent_kafka import KafkaError, KafkaException

from sievestream.kafka.client import obstacles, settings, topic_descriptions, topics
from sievestream.kafka.client.clients import Clients, cause
from sievestream.kafka.client.topics import Topic, Topics
from sievestream.model.errors import SievestreamError

log = logging.getLogger(__name__)


class OwnTopics:
    def __init__(self, clients: Clients, *, may_create: bool) -> None:
        self._may_create = may_create
        self.ids: dict[str, str] = {}
        """Kafka's id of each topic, when it was last seen. One that is made again gets another."""
        self.missing: set[str] = set()
        self._clients, self._names = clients, Topics(clients.name)
        self._unchecked: set[str] = set()
        """Those that have been replaced, and whose settings are not known to be fit."""
        self._lock = Lock()

    def look(self) -> None:
        """Makes the missing ones again, and reports what it cannot mend. It blocks."""
        with self._lock:
            if self._describe():
                self._describe()

    def _describe(self) -> bool:
        """True if it has created a topic."""
        names = [topic.name for topic in self._names.own]
        answers = topic_descriptions.describe_topics(self._clients.admin, names)
        created = False
        for topic in self._names.own:
            try:
                found = answers[topic.name].result()
            except KafkaException as error:
                # Any other failure says nothing of the topic, and the clients report it.
                if cause(error).code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                    self.missing.add(topic.name)
                    created |= self._create(topic)
            else:
                self._note(topic, str(found.topic_id), len(found.partitions))
        return created

    def _create(self, topic: Topic) -> bool:
        remedy = "`sievestream topics` creates it"
        if self._may_create:
            try:
                return topics.create_again(self._clients, topic)
            except SievestreamError as error:
                remedy = f"Create it, since the coordinator {error}"
        if topic.name == self._names.changelog:
            remedy += ". Leave the coordinator running, and it writes the whole state there"
        obstacles.report(f"{topic.name} has been deleted. {remedy}", obstacles.Kind.OWN_TOPIC)
        return False

    def _note(self, topic: Topic, topic_id: str, partitions: int) -> None:
        if self.ids.get(topic.name, topic_id) != topic_id:
            log.warning("%s was deleted, and has been made again", topic.name)
            self._unchecked.add(topic.name)
        self.ids[topic.name] = topic_id
        self.missing.discard(topic.name)
        fault = topics.partition_fault(topic.name, partitions) or self._policy_fault(topic)
        if fault:
            again = "it is made again" if self._may_create else "run `sievestream topics`"
            remedy = f"Delete it while the coordinator runs, and {again}"
            obstacles.report(f"{fault}. {remedy}", obstacles.Kind.OWN_TOPIC)

    def _policy_fault(self, topic: Topic) -> str | None:
        if topic.name not in self._unchecked:
            return None
        policy = settings.topic_settings(self._clients.admin, topic.name).values.get(
            "cleanup.policy"
        )
        if policy is not None:
            compacted = topic.config.get("cleanup.policy") == "compact"
            loses_state = topic.name == self._names.changelog and "delete" in policy
            if loses_state or compacted != ("compact" in policy):
                return f"{topic.name} has cleanup.policy={policy}"
        self._unchecked.discard(topic.name)
        return None
