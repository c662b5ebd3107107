"""The service as the releases offered it. Later ones may add to this, and change nothing."""

import json
from urllib.request import urlopen

from reference import additive
from stack import Node, clean_env, eventually, item_ids, write_lines

from . import made_up_networks, surface
from .changelogs import put_on_kafka
from .comparing import RELEASES, SINCE_0_2, assert_same, leaves

# Those of 0.1.0, by name after `sievestream_`: the type, then the labels.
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
    "/summaries": "application/json",
    "/feed.atom": "application/atom+xml",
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
    for release in RELEASES:
        check_fields(summary, recorded(release, "state-defaults")["summaries"]["current"])
    check_topics(stack)
    check_routes(node, summary)
    for release in SINCE_0_2:
        check_metrics(node, f"{stack.name}.source.wire", recorded(release, "state-groups-windows"))
    assert stack.cli("check").returncode == 0
    assert json.loads(stack.cli("watch", "--once", "--json").stdout)["items"] == summary["items"]
    node.terminate()
    assert node.wait(15) == 0


def test_the_groups_and_windows_that_a_release_published_can_be_browsed(stack, recorded):
    def get(route):
        return json.loads(node.get(route)[1])

    def listed(query):
        entries = get(f"/summaries?{query}")["summaries"]
        return [(int(entry["window"]["start"][8:10]), entry["group"]) for entry in entries]

    state = recorded("0.2.0", "state-groups-windows")
    put_on_kafka(state, stack)
    node = stack.run("all", *state["flags"]).ready()
    eventually(lambda: get("/summaries")["complete"])

    assert leaves(get("/summaries")).items() >= leaves(state["listing"]).items()
    assert listed("group=desk-1&before=2021-06-03T00:00:00Z") == [(2, "desk-1"), (1, "desk-1")]
    assert listed("group=desk-1&after=2021-06-01T00:00:00Z") == [(2, "desk-1"), (3, "desk-1")]
    assert listed("search=K-2") == [(3, "desk-2")]
    assert listed(f"limit=1&cursor={get('/summaries?limit=1')['next']}") == [(3, "desk-1")]
    for key, old in state["summaries"].items():
        window, group = key.split("/")
        assert_same(get(f"/summary?group={group}&window={window}"), old, but=["stats"])
    assert node.get("/summary?group=nobody")[0] == 404

    newest = state["summaries"]["2021-06-03T00:00:00Z/desk-1"]
    watched = stack.cli("watch", "--once", "--json", "--group", "desk-1").stdout
    for summary in (json.loads(watched), first_event(node, "/events?group=desk-1")):
        assert_same(summary, newest, but=["stats"])
    assert {r.key().decode() for r in stack.records("summaries")} == state["summaries"].keys()


def test_a_collector_keeps_its_topic_its_keys_its_folder_and_its_metric(stack, recorded, tmp_path):
    old = recorded("0.2.0", "collectors")["mastodon"]
    [(name, place)] = old["files"].items()
    file = tmp_path / name.replace("stdout", stack.name)
    file.parent.mkdir(parents=True)
    file.write_text(place)
    arguments = ["collect", "mastodon", *made_up_networks.ARGUMENTS["mastodon"].split()]
    with made_up_networks.serving("mastodon", {3: "Ferry sails again", 4: "Bridge closes"}):
        arguments += ["--for", "60s", "--data-dir", str(tmp_path)]
        stack.nodes.append(node := Node(arguments, clean_env(stack.env), tmp_path / "log"))
        eventually(lambda: node.ready().metric("collected_total", kind="mastodon", outcome="sent"))
        others = ["withdrawn", "skipped", "bad", "error", "reconnect"]
        assert [node.metric("collected_total", outcome=name) for name in others] == [0] * 5
        node.terminate()
        assert node.wait(15) == 0
    assert [record.key() for record in stack.records("source.mastodon")] == [b"4"]


def first_event(node, route):
    with urlopen(f"http://127.0.0.1:{node.port}{route}", timeout=10) as response:
        event = next(line for line in response if line.startswith(b"data: {"))
    return json.loads(event.removeprefix(b"data: "))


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
    assert first_event(node, "/events")["items"] == summary["items"]
    assert json.loads(node.get("/summary")[1])["items"] == summary["items"]
    assert (node.get("/healthz")[1], node.get("/readyz")[1]) == ("ok\n", "ready\n")


def check_metrics(node, topic, state):
    eventually(lambda: node.metric("lag_records", topic=topic) == 0)
    found = surface.metrics(node)
    first = {f"sievestream_{name}": shape for name, shape in METRICS.items()}
    for name, shape in [*first.items(), *state["metrics"].items()]:
        assert set(found[name]) >= set(shape), name
    counts = {name: node.metric("records_total", topic=topic, outcome=name) for name in OUTCOMES}
    assert (sum(counts.values()), counts["rejected"], counts["deleted"]) == (4, 1, 1)
    assert all(node.metric("protocol_bytes_total", direction=d) for d in ("requests", "replies"))
    assert (node.metric("summary_value"), node.metric("coordinator_active")) == (3, 1)
