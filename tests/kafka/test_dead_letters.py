"""What a dead letter keeps of its record, and the `dead-letters` command."""

import base64
import json
import random
import time

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer

from reference import additive
from sievestream.cli import dead_letters
from sievestream.cli.dead_letters import Reasons, general_form
from sievestream.kafka.client import metadata, topics
from sievestream.kafka.client.clients import Clients
from sievestream.kafka.client.letters import DeadLetters, Letter
from sievestream.kafka.commands.dead_letters import Replay, StoredLetters
from sievestream.model.deployment import Cluster
from stack import item_ids

HOUR = 3_600_000
ANY_TIME = {"message.timestamp.after.max.ms": str(2**62), "retention.ms": "-1"}
HEADERS = [
    ("trace", b"\x00\xff"),
    ("reason", b"its own"),
    ("original.reason", b"also its own"),
    ("sievestream.timestamp", b"7"),
    ("trace", None),
    ("topic", b""),
]


def hours_ago(hours):
    return int(time.time() * 1000 - hours * HOUR)


def produce(stack, suffix, *records):
    producer = Producer(stack.config | {"message.max.bytes": 4_000_000})
    for record in records:
        producer.produce(f"{stack.name}.{suffix}", **record)
    assert producer.flush(30) == 0


def parts(records):
    return [(r.key(), r.value(), r.headers(), r.timestamp()[1]) for r in records]


def clients_of(stack):
    return Clients(Cluster(broker=stack.address, name=stack.name))


def reject_all(stack, suffix="source.wire"):
    writer = DeadLetters(clients_of(stack), f"{stack.name}.dead-letters")
    writer.send([(record, "made up.") for record in stack.records(suffix)])


def command(stack, *arguments):
    """In this process, which is quicker. A failure is the result's `exception`."""
    return CliRunner().invoke(dead_letters.command, arguments, env=stack.env)


def old_letter(offset, value, reason, topic="wire"):
    """As 0.2.0 writes it."""
    headers = {"topic": topic, "partition": "0", "offset": str(offset), "reason": reason}
    return {"value": value, "headers": list(headers.items())}


def test_a_replay_gives_back_each_record_whole_and_ends_though_they_are_rejected_again(
    apache, stack
):
    stack.create("source.wire", **ANY_TIME)
    times = [hours_ago(hours) for hours in (30, 24 * 365, -5)]
    produce(
        stack,
        "source.wire",
        *({"value": b"\xff%d" % t, "key": b"k", "headers": HEADERS, "timestamp": t} for t in times),
    )
    stack.run("all", "--flush-after", "0.2s")
    stack.summary(seen=3)
    letters = stack.records("dead-letters")
    for offset, letter in enumerate(letters):
        for headers in (dict(letter.headers()), dict(reversed(letter.headers()))):
            assert headers["topic"] == f"{stack.name}.source.wire".encode()
            assert headers["offset"] == b"%d" % offset
            assert headers["reason"].startswith(b"the record is not UTF-8")
        assert ("trace", b"\x00\xff") in letter.headers()
    # Retention would delete the second at once, and Kafka would refuse the third.
    stamps = [letter.timestamp()[1] for letter in letters]
    assert stamps == [times[0], *[pytest.approx(hours_ago(0), abs=HOUR / 10)] * 2]

    result = stack.cli("dead-letters", "--replay", f"{stack.name}.source.wire")
    assert result.stdout == f"Sent 3 records to {stack.name}.source.wire.\n"
    stack.summary(seen=6)
    records = parts(stack.records("source.wire"))
    for offset, (key, value, headers, at) in enumerate(records[:3]):
        first = ("sievestream.replayed", f"{stack.name}.source.wire:0:{offset} {at}".encode())
        assert records[3 + offset] == (key, value, [*headers, first], at)


@pytest.mark.parametrize("target", ["source.wire", "source.other"])
def test_a_replay_brings_back_only_what_came_after_its_sources_withdrawal(apache, stack, target):
    def post(name, hours):
        return {
            "value": json.dumps(additive(name, 1, source="desk")),
            "timestamp": hours_ago(hours),
        }

    for suffix in ("source.wire", "source.other"):
        stack.create(suffix)
    topics.ensure(clients_of(stack), topics.Topics(stack.name).own)
    withdrawal = {"value": json.dumps({"deleted_source": "desk"}), "timestamp": hours_ago(2)}
    nothing = {"value": json.dumps({"id": "none", "deleted": True})}
    produce(stack, "source.wire", nothing, withdrawal, nothing)
    # A withdrawal takes out all that is held when it is read, so it must be read first.
    stack.run("all", "--flush-after", "0.2s")
    stack.summary(seen=3)
    for offset, record in [(0, post("before", 3)), (2, post("after", 1))]:
        letter = old_letter(offset, None, "made up.", f"{stack.name}.source.wire")
        produce(stack, "dead-letters", letter | record)
    assert not command(stack, "--replay", f"{stack.name}.{target}").exception
    assert item_ids(stack.summary(seen=5)) == {"after"}


def test_a_record_that_is_replayed_twice_keeps_its_first_place():
    once = Letter("wire", 1, 4, "made up.", None, b"{", [], 7).replayed_headers()
    assert Letter("wire", 1, 9, "made up.", None, b"{", once, 8).replayed_headers() == once


@pytest.mark.parametrize(
    ("config", "is_hidden"),
    [
        ({"retention.ms": "1000000"}, False),
        ({"message.timestamp.before.max.ms": "60000"}, False),
        ({"message.timestamp.before.max.ms": "60000"}, True),
        ({"message.timestamp.type": "LogAppendTime"}, False),
        ({"message.timestamp.type": "LogAppendTime"}, True),
    ],
)
def test_a_timestamp_that_the_topic_would_not_keep_is_kept_in_a_header(
    apache, stack, monkeypatch, config, is_hidden
):
    if is_hidden:
        monkeypatch.setattr(metadata, "topic_settings", lambda *_: metadata.Settings({}))
    stack.create("dead-letters", **config)
    stack.create("source.wire")
    times = [hours_ago(0), hours_ago(0.25)]
    produce(stack, "source.wire", *({"value": b"{", "timestamp": t} for t in times))
    reject_all(stack)
    assert [letter.timestamp for letter in StoredLetters(clients_of(stack))] == times
    assert stack.records("dead-letters")[1].timestamp()[1] >= times[0]


def test_headers_count_towards_the_size_limit_and_give_way_first(apache, stack):
    stack.create("dead-letters", **{"max.message.bytes": "100000"})
    stack.create("source.wire")
    noise = random.Random(0).randbytes
    value, headers = noise(60_000), [("large", noise(60_000)), ("small", b"1")]
    produce(stack, "source.wire", {"value": value, "headers": headers}, {"value": b"{"})
    reject_all(stack)
    cut, whole = sorted(StoredLetters(clients_of(stack)), key=lambda letter: letter.offset)
    assert (cut.value, cut.headers, cut.cut_short) == (value, [("small", b"1")], True)
    assert not whole.cut_short

    stack.create("again")
    told = command(stack, "--replay", f"{stack.name}.again").stdout
    assert told == f"Sent 1 record to {stack.name}.again. Left out 1 whose copy is cut short.\n"


def test_the_list_groups_reasons_and_has_each_record_once(apache, stack):
    stack.create("dead-letters")
    assert command(stack).stdout.startswith("0 records rejected")
    assert json.loads(command(stack, "--json").stdout)["letters"] == []
    first = old_letter(4, b"\x1b[2J\xff", "weight is '\x1b]0;x\x07', not a number.")
    produce(
        stack,
        "dead-letters",
        first,
        old_letter(5, None, "this deletion has no id."),
        first,
        old_letter(9, b"{}", "weight is [1, 'b'], not a number.", topic="desk"),
        old_letter(4, b"of a new topic of that name", "weight is 'x', not a number."),
        {"value": b"no letter"},
    )
    result = command(stack)
    assert result.stdout.splitlines()[:7] == [
        f"4 records rejected, on {stack.name}.dead-letters",
        "",
        "3 records: weight is …, not a number.",
        "  topics     wire (2), desk (1)",
        "  first      wire:0:4",
        "  last       wire:0:4",
        "  example    \ufffd[2J\\xff",
    ]
    assert not {"\x1b", "\x07"} & set(result.stdout)
    assert "Passed over 1 record" in result.stderr

    found = json.loads(command(stack, "--json").stdout)
    assert [reason["count"] for reason in found["reasons"]] == [3, 1]
    values = [letter["value"] for letter in found["letters"]]
    assert base64.b64decode(values[0]["base64"]) == first["value"]
    assert values[1:] == [None, "{}", "of a new topic of that name"]


def test_a_replay_stops_at_the_end_that_it_found_and_names_what_is_refused(apache, stack):
    stack.create("dead-letters")
    stack.create("small", **{"max.message.bytes": "5000"})
    values = [b"a", random.Random(0).randbytes(9000), b"b"]
    produce(stack, "dead-letters", *(old_letter(n, v, "made up.") for n, v in enumerate(values)))
    clients = clients_of(stack)
    letters, replay = StoredLetters(clients), Replay(clients, f"{stack.name}.small")
    produce(stack, "dead-letters", old_letter(3, b"later", "made up."))
    replay.send(letters)
    assert [(r.value(), list(dict(r.headers()))) for r in stack.records("small")] == [
        (b"a", ["sievestream.replayed"]),
        (b"b", ["sievestream.replayed"]),
    ]
    assert (replay.sent, replay.refused) == (2, 1)
    assert replay.first_refusal.startswith("wire:0:1: ")


def test_a_wrong_name_or_topic_is_an_error(apache, stack):
    assert f"there is no topic {stack.name}.dead-letters" in str(command(stack).exception)
    topics.ensure(clients_of(stack), topics.Topics(f"{stack.name}.other").own)
    stack.create("dead-letters")
    for suffix, told in [
        ("dead-letters", "a summary's own topic"),
        ("other.changelog", "a summary's own topic"),
        ("typo", "there is no topic"),
    ]:
        assert told in str(command(stack, "--replay", f"{stack.name}.{suffix}").exception)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("not UTF-8: byte 0 is 0xff.", "not UTF-8: byte 1,204 is 0x80."),
        ("the record's id is \"it's\", not text.", "the record's id is {'a': [1]}, not text."),
        ("its time, 2031-01-02T03:04:05Z, is ahead.", "its time, 2040-11-12T13:14:15Z, is ahead."),
        ("a.b:0:1: weight is -1e-05.", "c:10:22: weight is True."),
        ("`sievestream inspect --topic a.b` looks.", "`sievestream inspect --topic c-1` looks."),
    ],
)
def test_reasons_that_differ_only_in_particulars_are_one(one, other):
    assert general_form(one) == general_form(other)
    assert general_form(one) != general_form(f"another {one}")


def test_the_list_is_bounded_however_many_reasons_and_topics_there_are():
    reasons = Reasons()
    for n in range(1000):
        reasons.add(Letter(f"t{n}", 0, n, f"field{n} is wrong.", None, b"", [], 0))
    found = reasons.commonest_first()
    assert (len(found), found[0].reason, found[0].count) == (101, "other reasons", 900)
    assert len(found[0].topics) == 21
