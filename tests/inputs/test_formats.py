"""Native records, and other shapes."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from random import Random

import pytest

import made_up_formats as made_up
from made_up_formats import POSTS
from sievestream import ItemError, Summarizer
from sievestream.inputs.times import to_seconds
from sievestream.model.summary import to_json
from summarising import summary_of

POST = POSTS[0]


def summarise(*records, **options):
    return summary_of(records, **options)


@pytest.mark.parametrize(
    ("post", "notice"),
    [
        (made_up.v1(POST), {"delete": {"status": {"id": 1, "id_str": POST["id"]}}}),
        (made_up.v2(POST), {"data": {"delete": {"tweet": {"id": POST["id"]}, "event_at": "x"}}}),
        (made_up.status(POST), {"stream": ["public"], "event": "delete", "payload": POST["id"]}),
        (made_up.jetstream(POST), made_up.jetstream(POST, "delete")),
    ],
)
def test_a_delete_notice_withdraws_its_post(post, notice):
    assert [item.text for item in summarise(post).items] == [POST["text"]]
    assert summarise(post, notice).items == []


def test_events_that_are_not_posts_are_skipped_and_counted():
    events = [
        {"limit": {"track": 9}},
        {"meta": {"result_count": 0}},
        {"data": {"scrub_geo": {"event_at": "2021-07-05T08:22:51Z"}}},
        {"stream": ["user"], "event": "filters_changed"},
        made_up.status(POST) | {"visibility": "direct"},
        made_up.jetstream(POST, collection="app.bsky.feed.like"),
        {"did": "did:plc:madeup", "time_us": 1, "kind": "account", "account": {"active": True}},
    ]
    stats = summarise(*events).stats
    assert (stats.seen, stats.skipped, stats.rejected) == (7, 7, 0)


@pytest.mark.parametrize(
    ("original", "retweet"), [(made_up.v1, made_up.v1_retweet), (made_up.status, made_up.boost)]
)
def test_a_retweet_is_a_new_count_for_its_original(original, retweet):
    [item] = summarise(original(POST), retweet(POST | {"retweets": 5000})).items
    assert (item.id, item.weight) == (POST["id"], 5000)


def test_an_item_stays_an_item_whatever_other_fields_it_has():
    [item] = summarise({"id": 1, "text": "fish &amp; chips", "retweets": 3, "id_str": "2"}).items
    assert (item.id, item.text) == ("1", "fish &amp; chips")


def test_a_format_can_be_forced():
    tweet = {"id": "1", "text": "fish &amp; chips"}
    assert summarise(tweet, format="x").items[0].text == "fish & chips"
    with pytest.raises(ItemError, match="does not fit --format bluesky"):
        summarise(tweet, format="bluesky")


def test_fields_come_from_paths_and_can_change_a_native_post():
    event = {"event": "update", "stream": [], "payload": {"body": "Dam opens", "n": [4, 9]}}
    fields = {"text": "payload.body", "retweets": "payload.n.1"}
    assert [(i.text, i.weight) for i in summarise(event, field=fields).items] == [("Dam opens", 9)]
    liked = {"statuses": [made_up.v1(POST) | {"favorite_count": 6}]}
    assert summarise(liked, field="weight=favorite_count").items[0].weight == 6


@pytest.mark.parametrize("record", [b"\0\0\0\0\x07\x06dam", b"\0\0\0\0\x07\0\x0a\x03dam"])
def test_avro_and_protobuf_are_named(record):
    with pytest.raises(ItemError, match="Avro or Protobuf with schema 7"):
        summarise(record)


@pytest.mark.parametrize(
    "spelling",
    [
        "2021-07-05 10:22:00+02:00",
        "2021-07-05 08:22:00 UTC",
        "2021/07/05 08:22",
        "Mon Jul 05 08:22:00 +0000 2021",
        "Mon, 05 Jul 2021 08:22:00 GMT",
        "Mon Jul 05 2021 10:22:00 GMT+0200 (Central European Summer Time)",
        "July 5, 2021 at 8:22 AM",
        "5.7.2021 08:22",
        "20210705082200",
        "1625473320000",
        1625473320,
        1625473320_000_000,
    ],
)
def test_the_usual_spellings_of_a_time_agree(spelling):
    assert to_seconds(spelling) == datetime(2021, 7, 5, 8, 22, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "spelling",
    ["05/07/2021", "July 5", "July 2021", "08:22", "44382.35", 2021, "5 Jul 2021 8:22 IST"],
)
def test_a_time_in_doubt_is_refused(spelling):
    with pytest.raises(ItemError, match="created_at"):
        to_seconds(spelling)


def test_workers_learn_the_fields_and_read_behind_a_schema_prefix(stack):
    stack.create("source.wire")
    stack.run("all", "--field", "text=payload.body").ready()
    framed = b"\0\0\0\0\7" + json.dumps({"id": 1, "payload": {"body": "Dam"}}).encode()
    stack.send("source.wire", framed, {"limit": {"track": 1}})
    summary = stack.summary(seen=2)
    assert ([item["text"] for item in summary["items"]], summary["stats"]["skipped"]) == (
        ["Dam"],
        1,
    )


def mutated(value, random):
    """One part of it, at any depth, replaced by a value of another kind."""
    if not isinstance(value, dict | list) or not value or random.random() < 0.1:
        return random.choice(
            [None, True, -1, 1e300, 2**300, "", "\ud800", [], [[]], {}, [{}], {"id": []}]
        )
    copy = value.copy()
    place = random.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[place] = mutated(copy[place], random)
    return copy


@pytest.mark.parametrize("form", ["auto", "x", "snscrape", "mastodon", "bluesky"])
def test_a_native_record_with_a_wrong_part_is_used_or_rejected(form):
    random, summarizer = Random(0), Summarizer(format=form, k=2)
    samples = list(map(json.loads, made_up.sample_records()))
    for _ in range(4000):
        with suppress(ItemError):
            summarizer.add(mutated(random.choice(samples), random))
    assert json.loads(to_json(summarizer.summary()))["stats"]["seen"] == 4000
