"""The cluster's real settings, as far as it will tell them."""

import logging
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource

log = logging.getLogger(__name__)

TIMEOUT = 5


class Settings(NamedTuple):
    values: dict[str, str]
    refusal: str | None = None
    """Why there are none. Reading them takes DescribeConfigs, which the service can do without."""

    def number(self, name: str) -> int | None:
        value = self.values.get(name, "")
        return int(value) if value.removeprefix("-").isdecimal() else None


def topic_settings(admin: AdminClient, name: str) -> Settings:
    return _settings_of(admin, ConfigResource("topic", name))


def broker_settings(admin: AdminClient) -> Settings:
    """Any one broker stands for all."""
    try:
        brokers = admin.list_topics(timeout=TIMEOUT).brokers
    except KafkaException as error:
        return _unread("the brokers", error)
    return _settings_of(admin, ConfigResource("broker", str(min(brokers, default=0))))


def _settings_of(admin: AdminClient, resource: ConfigResource) -> Settings:
    try:
        entries = admin.describe_configs([resource], request_timeout=TIMEOUT)[resource].result()
    except KafkaException as error:
        return _unread(resource.name, error)
    return Settings({name: e.value for name, e in entries.items() if e.value is not None})


def _unread(what: str, error: KafkaException) -> Settings:
    reason = error.args[0].str().rstrip(".")
    log.debug("cannot read the settings of %s: %s", what, reason)
    return Settings({}, reason)
