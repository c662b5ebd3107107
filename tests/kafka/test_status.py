"""`sievestream status`."""

import json

from confluent_kafka import Producer

from log_segments import flip, long_text, segment_of
from reference import additive
from sievestream.cli import status
from stack import cli, eventually


def reported(stack):
    done = stack.cli("status", "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def by_source(report):
    return {one["topic"].rpartition(".")[2]: one for one in report["partitions"]}


def in_a_transaction(stack, suffix, post):
    producer = Producer(stack.config | {"transactional.id": f"{stack.name}.{suffix}"})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(f"{stack.name}.{suffix}", json.dumps(post))
    assert producer.flush(30) == 0
    return producer


def test_status_says_why_each_partition_stands_still_while_running_and_once_stopped(apache, stack):
    for source in ("read", "open", "damaged", "deleted", "aborted"):
        stack.create(f"source.{source}")
        stack.send(f"source.{source}", additive(source, 1, text=long_text(source)))
    flip(segment_of(stack.admin, f"{stack.name}.source.damaged"), 0)
    producer = in_a_transaction(stack, "source.open", additive("uncommitted", 1))
    node = stack.run("all", "--k", 3, "--flush-after", "0.2s", "--field", "url=a b\x1b[2J")
    stack.summary(seen=4)
    eventually(lambda: "stands still" in node.get("/readyz")[1])
    stack.delete("source.deleted")
    eventually(lambda: "no longer reading" in node.log.read_text())

    report = reported(stack)
    assert report["flags"] == (
        "--objective keywords --k 3 --field 'url=a b\x1b[2J' --flush-after 200ms"
    )
    assert (report["running"], report["counts"]["seen"], report["unknown"]) == (True, 4, [])
    assert [one["role"] for one in report["coordinators"]] == ["active"]
    assert [one["in_step"] for one in report["heartbeats"]] == [True]
    partitions = by_source(report)
    assert {name: (one["lag"], one["cause"]) for name, one in partitions.items()} == {
        "read": (0, None),
        "aborted": (0, None),
        "open": (1, "open-transaction"),
        "damaged": (1, "stuck"),
        "deleted": (None, "topic-gone"),
    }
    assert "--skip-damaged" in partitions["damaged"]["reason"]
    assert partitions["read"]["worker"] == report["workers"][0]["id"]
    assert "no longer coordinating" not in node.log.read_text()

    node.terminate()
    node.wait(20)
    producer.abort_transaction(30)
    in_a_transaction(stack, "source.aborted", additive("aborted too", 1)).abort_transaction(30)
    stack.send("source.read", additive("unread", 1))
    text = stack.cli("status").stdout
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert text.startswith(f"{stack.name} is stopped")
    assert "\x1b" not in text
    assert rows[f"{stack.name}.source.read:0"] == ["1", "2", "1", "-", "no", "coordinator"]
    assert rows[f"{stack.name}.source.aborted:0"] == ["1", "3", "0", "-"]


def test_a_name_with_no_summary_is_an_error_that_names_those_that_exist(stack):
    assert stack.cli("topics").returncode == 0
    for command in (["status"], ["reset", "--yes"]):
        done = cli(*command, "--name", "misspelt", env=stack.env)
        assert done.returncode == 1
        assert "there is no summary named misspelt" in done.stderr
        assert "Give --name with one of: " in done.stderr
    assert "misspelt.changelog" not in stack.admin.list_topics(timeout=10).topics


def test_among_a_thousand_partitions_the_text_is_short_and_leads_with_the_rare_cause():
    common = {"topic": "wire", "position": 0, "end": 9, "lag": 9, "worker": None}
    partitions = [
        common | {"partition": n, "cause": "no-worker", "reason": "no worker has it"}
        for n in range(1000)
    ]
    partitions[777] |= {"cause": "stuck", "reason": "waiting for \x1b]0;title\x07", "lag": 1}
    report = dict.fromkeys(["running", "started", "flags", "counts", "coordinators", "workers"])
    report |= {"name": "news", "heartbeats": None, "sources": [], "unknown": [], "lag": 8992}
    lines = list(status.lines(report | {"partitions": partitions}))
    assert len(lines) < 50
    assert all(line.isprintable() for line in lines)
    assert "999 partitions: no worker has it" in "\n".join(lines)
    assert next(line for line in lines if line.startswith("wire:")).startswith("wire:777")
    assert lines[-1].startswith("and 970 more")
