"""The service as release 0.1.0 offered it. Later ones may add to this, and change nothing."""

import json
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from reference import additive
from stack import eventually, item_ids, write_lines

# By name after `sievestream_`: the type, then the labels.
METRICS = {
    "batches_total": ["counter"],
    "rounds_total": ["counter"],
    "sent_items_total": ["counter"],
    "oracle_queries_total": ["counter"],
    "protocol_bytes_total": ["counter", "direction"],
    "input_bytes_total": ["counter", "topic"],
    "records_total": ["counter", "topic", "outcome"],
    "round_duration_seconds_bucket": ["histogram", "le"],
    "round_duration_seconds_count": ["histogram"],
    "round_duration_seconds_sum": ["histogram"],
    "coordinator_active": ["gauge"],
    "stored_items": ["gauge"],
    "sieve_items": ["gauge"],
    "sieves": ["gauge"],
    "state_bytes": ["gauge"],
    "source_workers": ["gauge"],
    "summary_value": ["gauge"],
    "summary_items": ["gauge"],
    "summary_upper_bound": ["gauge"],
    "lag_records": ["gauge", "topic"],
    "buffered_items": ["gauge"],
    "process_resident_memory_bytes": ["gauge"],
}
OUTCOMES = ["buffered", "rejected", "late", "deleted", "skipped", "filtered"]
ROUTES = {
    "/": "text/html",
    "/summary": "application/json",
    "/events": "text/event-stream",
    "/metrics": "text/plain",
    "/healthz": "text/plain",
    "/readyz": "text/plain",
}
TOPICS = ["requests", "replies", "summaries", "dead-letters", "changelog", "source.wire"]


def test_one_run_offers_every_topic_record_route_and_metric(stack, recorded):
    posts = write_lines(stack.folder / "wire.jsonl", [additive("dam", 3), additive("fair", 2)])
    assert stack.cli("publish", posts).returncode == 0
    stack.send("source.wire", b"{oops", key="bad")
    stack.send("source.wire", None, key="fair")
    node = stack.run().ready()
    summary = stack.summary(seen=4)

    assert item_ids(summary) == {"dam"}
    check_fields(summary, recorded("state-defaults")["summaries"]["current"])
    check_topics(stack)
    check_routes(node, summary)
    check_metrics(node, f"{stack.name}.source.wire")
    assert json.loads(stack.cli("watch", "--once", "--json").stdout)["items"] == summary["items"]
    node.terminate()
    assert node.wait(15) == 0


def check_fields(summary, old):
    assert summary.keys() >= old.keys()
    assert summary["stats"].keys() >= old["stats"].keys()
    assert summary["items"][0].keys() >= old["items"][0].keys()
    assert all(summary[name] == old[name] for name in ("version", "window", "objective", "k"))


def check_topics(stack):
    assert {f"{stack.name}.{t}" for t in TOPICS} <= stack.admin.list_topics(
        timeout=30
    ).topics.keys()
    assert [record.key() for record in stack.records("source.wire")[:2]] == [b"dam", b"fair"]
    assert {record.key() for record in stack.records("summaries")} == {b"current"}
    [letter] = stack.records("dead-letters")
    headers = {name: value.decode() for name, value in letter.headers()}
    assert (letter.key(), letter.value()) == (b"bad", b"{oops")
    assert headers["topic"] == f"{stack.name}.source.wire"
    assert (headers["partition"], headers["offset"]) == ("0", "2")
    assert "JSON" in headers["reason"]


def check_routes(node, summary):
    for route, kind in ROUTES.items():
        with urlopen(f"http://127.0.0.1:{node.port}{route}", timeout=10) as response:
            assert (response.status, response.headers.get_content_type()) == (200, kind)
            if route == "/events":
                event = next(line for line in response if line.startswith(b"data: {"))
    assert json.loads(event.removeprefix(b"data: "))["items"] == summary["items"]
    assert json.loads(node.get("/summary")[1])["items"] == summary["items"]
    assert (node.get("/healthz")[1], node.get("/readyz")[1]) == ("ok\n", "ready\n")


def check_metrics(node, topic):
    eventually(lambda: node.metric("lag_records", topic=topic) == 0)
    found = {
        sample.name: {family.type, *sample.labels}
        for family in text_string_to_metric_families(node.get("/metrics")[1])
        for sample in family.samples
    }
    for name, shape in METRICS.items():
        assert found[f"sievestream_{name}"] >= set(shape), name
    counts = {name: node.metric("records_total", topic=topic, outcome=name) for name in OUTCOMES}
    assert (sum(counts.values()), counts["rejected"], counts["deleted"]) == (4, 1, 1)
    assert all(node.metric("protocol_bytes_total", direction=d) for d in ("requests", "replies"))
    assert (node.metric("summary_value"), node.metric("coordinator_active")) == (3, 1)
