"""A recorded state, put where the product finds it."""

import base64
import json

from confluent_kafka import Producer

from cluster import Cluster


def changelog(state):
    return [(key, value and base64.b64decode(value)) for key, value in state["changelog"]]


def last_summary(state):
    """Without groups, the current one has the last key."""
    return state["summaries"][state.get("current") or max(state["summaries"])]


def opened(state):
    cluster = Cluster(**state["options"])
    table = dict(changelog(state))
    cluster.stored = {k: v for k, v in table.items() if v is not None and k != "seal"}
    cluster.published.clear()
    cluster.restart()
    return cluster


def put_on_kafka(state, stack):
    summaries = sorted(state["summaries"].items(), key=lambda pair: pair[1]["sequence"])
    topics = {
        "changelog": changelog(state),
        "summaries": [(k, json.dumps(s)) for k, s in summaries],
    }
    producer = Producer(stack.config | {"enable.idempotence": True})
    for topic, records in topics.items():
        stack.create(topic, **{"cleanup.policy": "compact"})
        for key, value in records:
            producer.produce(f"{stack.name}.{topic}", value, key)
    assert producer.flush(60) == 0
    stack.create("source.wire")
