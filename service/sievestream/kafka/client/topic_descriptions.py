"""Asking Kafka for topics' ids and partitions, which the service does every few seconds."""

import ctypes
import sys
from collections.abc import Iterable
from concurrent.futures import Future
from types import SimpleNamespace

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient, TopicDescription

from sievestream.kafka.client.settings import TIMEOUT


def describe_topics(
    admin: AdminClient, names: Iterable[str]
) -> dict[str, Future[TopicDescription]]:
    """By name, each topic's description or its KafkaException. It waits for all the answers."""
    if not (wanted := sorted(names)):
        return {}
    answers = admin.describe_topics(TopicCollection(wanted), request_timeout=TIMEOUT)
    for answer in answers.values():
        if not answer.exception():
            _release_id(answer.result())
    return answers


def _release_id(topic: TopicDescription) -> None:
    """confluent-kafka 2.16 keeps one reference too many to a topic's id, so it is never freed.

    That is 100 bytes for each topic and question: 4 MB a day for each topic. With a release that
    has no such reference, this does nothing.
    """
    held_once = SimpleNamespace(topic_id=object())
    if sys.getrefcount(topic.topic_id) == sys.getrefcount(held_once.topic_id) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(topic.topic_id))
