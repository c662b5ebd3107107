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


def _summary_records(state):
    """An index knows records by offset and time, so junk fills the gaps that compaction leaves."""
    if "index" not in state:
        summaries = sorted(state["summaries"].items(), key=lambda pair: pair[1]["sequence"])
        return [{"key": key, "value": json.dumps(summary)} for key, summary in summaries]
    records = []
    for offset, timestamp, key, value in state["records"]:
        records += [{"key": "gap", "value": None}] * (offset - len(records))
        records.append({"key": key, "value": value, "timestamp": timestamp})
    return records


def put_on_kafka(state, stack):
    topics = {
        "changelog": [{"key": key, "value": value} for key, value in changelog(state)],
        "summaries": _summary_records(state),
    }
    producer = Producer(stack.config | {"enable.idempotence": True})
    for topic, records in topics.items():
        stack.create(topic, **{"cleanup.policy": "compact"})
        for record in records:
            producer.produce(f"{stack.name}.{topic}", **record)
    assert producer.flush(60) == 0
    stack.create("source.wire")
