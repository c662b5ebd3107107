"""Telling any summary's own topics from a user's topics with like names.

Nothing on a topic says who made it, so a summary is known by having its whole set of topics.
"""

from collections.abc import Mapping

from confluent_kafka.admin import AdminClient

from sievestream.kafka.client import settings
from sievestream.kafka.client.topics import Topics

_SUFFIXES = [topic.name for topic in Topics("").own]


def summary_of(topic: str) -> str | None:
    """The `--name` under which a summary would have a topic of this name."""
    return next((topic.removesuffix(s) for s in _SUFFIXES if topic.endswith(s)), None)


def own_names(summary: str) -> list[str]:
    return [summary + suffix for suffix in _SUFFIXES]


def is_output(topic: str) -> bool:
    """Whether it is one of the two that a summary writes for others to read."""
    names = Topics("")
    return topic.endswith((names.summaries, names.dead_letters))


def is_summary(admin: AdminClient, summary: str, partitions: Mapping[str, int]) -> bool:
    """`partitions` has the count for each of its topics that exists. It may block.

    One topic may be missing, as after a changelog is deleted to start afresh. With fewer, the
    requests and the replies must both have the settings that a summary gives them.
    """
    names = Topics(summary)
    found = [topic for topic in names.own if partitions.get(topic.name) == topic.partitions]
    if len(found) >= len(names.own) - 1:
        return True
    protocol = [topic for topic in found if topic.name in (names.requests, names.replies)]
    return len(protocol) > 1 and all(
        {name: str(value) for name, value in topic.config.items()}.items()
        <= settings.topic_settings(admin, topic.name).values.items()
        for topic in protocol
    )
