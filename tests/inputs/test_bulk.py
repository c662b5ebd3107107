"""A topic's records through the fast paths, against the same records through the checker."""

import json
from itertools import islice
from random import Random

import pytest
from confluent_kafka import KafkaError, Message

import made_up_formats
from made_up_feeds import FEEDS, firehose, second_form
from reference import at
from sievestream import selectors
from sievestream.inputs.columns import CompiledDecoder
from sievestream.inputs.formats.posts import DECIDING
from sievestream.inputs.items import Checker
from sievestream.inputs.partial_decoders import PartialDecoder
from sievestream.kafka.worker.decoding import Decoder
from sievestream.model.chunk import Columns
from sievestream.model.options import Options, Reading

ITEMS = [made_up_formats.item(post) for post in made_up_formats.POSTS]
KEYS = {("t", 0): "t:0:x", ("t", 1): "t:1:x"}
FORMATS = {"x": "x", "tweets": "x", "mastodon": "mastodon", "mastodon-events": "mastodon"}
TIMES = [
    *(at(0), at(0)[:19], "2021-07-05T10:22:51.1234567+02:00", "2021-07-05 10:22:51-0330"),
    *("0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00", "2200-01-01T00:00:00.5Z"),
    *("0001-01-01T00:00:00Z", "2999-01-01T00:00:00Z", "5 Jul 2021", 1625473320, 17 * 10**14),
]
VALUES = [
    *(None, None, None, True, False, 0, 7, -1, 0.5, 3.0, 1e16, 10**18 + 1, 2**70),
    *("", "7", "a/b", "de", "x" * 513, "\ud800", "&nGt;" * 9, "RT @desk: RT @bay: Dam opens"),
    *([], {}, [1], ["a", "a"], ["6", "7"], [{}], {"a": 1}, {"$oid": "7"}, {"$numberInt": "7"}),
    *("delete", "update", "create", "deleted", "private", "retweeted", "service", "Note"),
    *({"text": "Dam opens"}, {"username": "bay"}, {"acct": "bay"}, {"status": "takendown"}),
    *([{"val": "porn"}], {"values": [{"val": "gore"}]}, {"labels": [{"val": "!hide"}]}),
    *({"handle": "bay"}, {"tweet": {"id": "7"}}, {"edit_tweet_ids": ["6", "7"]}),
    *([{"type": "retweeted", "id": "7"}] * 2, [{"type": "reposted", "id": "7", "text": "Dam"}]),
    *([{"id": "7", "text": "Dam", "created_at": at(0)}], *TIMES),
]
NAMES = [
    *sorted(DECIDING),
    *Reading.FIELDS,
    *("schema", "after", "type", "kind", "object", "content", "stream", "record", "commit"),
    *("author", "labels", "status", "time", "time_us", "indexedAt", "repostCount", "reblog"),
    *("drop", "tweet_edit", "edit_history", "includes", "_group", "title", "score", "likes"),
    *("public_metrics.retweet_count", "note_tweet.text", "account.acct", "account.status"),
    *("author.handle", "record.text", "record.createdAt", "langs.0", "includes.users"),
    *("neg", "values", "labels.values", "author.labels", "record.labels.values", "rkey"),
]
UNREADABLE = [b'"\xff"', b"1e999", b"1" + b"0" * 5000, b"[" * 70 + b"]" * 70, b"NaN", b'"\\udc00"']
UNREAD = {"entities", "context_annotations", "embed", "facets", "reply", "media_attachments"}


def flat(items, random):
    for number in range(10**6):
        item = random.choice(items) | {"id": f"p{number}", "lang": "de", "desk": f"d{number % 3}"}
        if number % 5 == 0:
            item["keywords"] = item.pop("text").split()
        yield item


def usual(items, random):
    for number in range(10**6):
        item = random.choice(items)
        text = f"RT @desk: {item['text']}" if number % 4 == 0 else f"{item['text']} &amp; more"
        yield {"tweet_id": number, "full_text": text, "createdAt": item["created_at"]} | {
            "author": {"userName": item["source"], "followers": number},
            "retweet_count": item["retweets"],
            "type": "tweet",
        }


def titled(items, random):
    for number in range(10**6):
        item = random.choice(items)
        body = {"text": item["text"] * (number % 2)} if number % 3 else {}
        yield {"id": number, "title": "Dam", "by": "desk", "time": 1625473320, "score": 5} | body


def renamed(record):
    """As X spells it since tweets are posts."""
    text = json.dumps(record).replace("retweet", "repost").replace("_tweet", "_post")
    return json.loads(text.replace('"tweets"', '"posts"'))


def flattened(message):
    """As twarc writes it."""
    tweet, includes = message["data"], message["includes"]
    references = zip(tweet.get("referenced_tweets", ()), includes.get("tweets", ()), strict=True)
    whole = [one | other | {"author": includes["users"][-1]} for one, other in references]
    return tweet | {"author": includes["users"][0], "referenced_tweets": whole}


SHAPES = FEEDS | {
    "flat": flat,
    "usual": usual,
    "titled": titled,
    "x-posts": lambda *given: map(renamed, FEEDS["x"](*given)),
    "twarc": lambda *given: map(flattened, FEEDS["x"](*given)),
    "firehose-2": lambda *given: map(second_form, firehose(*given)),
}


def containers(value):
    """Of a field that is never read, only the outermost."""
    if isinstance(value, dict | list):
        yield value
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from islice(containers(inner), 1 if name in UNREAD else None)


def mutated(record, random):
    """With up to three fields taken out, changed or added, at any depth."""
    record = json.loads(json.dumps(record))
    if isinstance(record.get("payload"), str) and "{" in record["payload"] and random.randrange(2):
        payload = mutated(json.loads(record["payload"]), random).decode(errors="replace")
        return json.dumps(record | {"payload": payload}).encode()
    for _ in range(random.choice([0, 1, 1, 1, 2, 3])):
        inner = random.choice([record, *containers(record)])
        names = list(inner) if isinstance(inner, dict) else range(len(inner))
        name = random.choice(names) if names else None
        value = random.choice(TIMES if "reated" in str(name) and random.randrange(2) else VALUES)
        value = "UNREADABLE" if random.random() < 0.03 else json.loads(json.dumps(value))
        if isinstance(inner, dict) and (name is None or random.random() < 0.4):
            inner[random.choice(NAMES)] = value
        elif name is not None and random.random() < 0.3:
            del inner[name]
        elif name is not None:
            inner[name] = value
    return json.dumps(record).encode().replace(b'"UNREADABLE"', random.choice(UNREADABLE))


def messages_of(values):
    stamp = (1, 1625473320000)
    messages = [
        Message("t", n // 50 % 3, n, b"k", v, timestamp=stamp) for n, v in enumerate(values)
    ]
    return [*messages, Message("t", 0, 10**6, error=KafkaError(KafkaError._PARTITION_EOF))]


def checker_for(**options):
    return Checker(chosen := Options(language="es", **options), selectors.load_objective(chosen))


def contents(decoded):
    chunk, rows = decoded.chunk, range(len(decoded.chunk))
    items = list(map(chunk.item, rows))
    true = Columns.of(items)
    assert (chunk.ids, chunk.edited) == (true.ids, true.edited)
    assert (chunk.times.tolist(), chunk.weights.tolist()) == (list(true.times), list(true.weights))
    assert (chunk.groups or [""] * len(items)) == [item.group or "" for item in items]
    assert (chunk.sizes >= true.sizes).all()
    rejects = [(message.offset(), reason) for message, reason in decoded.rejects]
    places = chunk.partitions, list(map(chunk.arrival, rows))
    return *items, places, chunk.tallies, chunk.deleted, rejects, decoded.sizes


def assert_both_ways_agree(values, **options):
    """In several chunks, since a decoder learns."""
    chunks = [messages_of(values[start : start + 300]) for start in range(0, len(values), 300)]

    def read():
        decoder, checker = Decoder(""), checker_for(**options)
        return [contents(decoder.decode(chunk, KEYS, checker)) for chunk in chunks]

    fast = read()
    with pytest.MonkeyPatch.context() as patch:
        for way in (CompiledDecoder, PartialDecoder):
            patch.setattr(way, "read", lambda *_: ())
        for one, other in zip(fast, read(), strict=True):
            assert one == other


def checked_share(records, monkeypatch, **options):
    """Of the records that the checker sees before the filter asks for any, once it has learnt."""
    messages = messages_of([json.dumps(record).encode() for record in records])
    decoder, checker, seen = Decoder(""), checker_for(**options), []
    decoder.decode(messages, KEYS, checker)
    check = checker.check
    monkeypatch.setattr(checker, "check", lambda *given: seen.append(given) or check(*given))
    tallies = decoder.decode(messages, KEYS, checker).chunk.tallies
    assert not any(tally.rejected for tally in tallies.values())
    return len(seen) / sum(tally.seen for tally in tallies.values())


def format_of(shape):
    if shape in ("usual", "titled"):
        return "auto"
    return FORMATS.get(shape) or {"flat": "item", "x-posts": "x", "twarc": "x"}.get(
        shape, "bluesky"
    )


@pytest.mark.parametrize(("forced", "group_by"), [(False, None), (False, "source"), (True, "lang")])
@pytest.mark.parametrize("shape", SHAPES)
def test_damaged_records_give_what_the_checker_gives(shape, forced, group_by):
    random = Random(f"{shape}{group_by}")
    values = [mutated(record, random) for record in islice(SHAPES[shape](ITEMS, random), 600)]
    assert_both_ways_agree(values, format=format_of(shape) if forced else "auto", group_by=group_by)


@pytest.mark.parametrize(
    "options",
    [{}, {"group_by": "lang"}, {"format": "x"}, {"format": "item"}, {"field": ["text=data.text"]}],
)
def test_one_chunk_can_mix_every_shape(options):
    random = Random(0)
    records = [one for shape in SHAPES.values() for one in islice(shape(ITEMS, random), 60)]
    values = [mutated(record, random) for record in records]
    values += [*made_up_formats.BAD, *made_up_formats.sample_records(), *[None] * 9]
    values += [json.dumps(records[0] | {"padding": "x" * 2**22}).encode()]
    random.shuffle(values)
    assert_both_ways_agree(values, **options)


@pytest.mark.parametrize("name", ["desk", "id", "created_at", "retweets", "title", "type", "a.b"])
def test_flat_items_get_the_group_that_the_checker_gives(name):
    random = Random(name)
    records = [one | {name: random.choice(VALUES)} for one in islice(flat(ITEMS, random), 900)]
    assert_both_ways_agree([mutated(record, random) for record in records], group_by=name)


@pytest.mark.parametrize(("forced", "group_by"), [(False, "source"), (True, "lang")])
@pytest.mark.parametrize(
    "shape", ["flat", "usual", "titled", "x", "jetstream", "firehose", "mastodon"]
)
def test_a_usual_feed_is_read_without_the_checker(shape, forced, group_by, monkeypatch):
    """But for edits and events about accounts."""
    records = islice(SHAPES[shape](ITEMS, Random(0)), 300)
    options = {"format": format_of(shape) if forced else "auto", "group_by": group_by}
    assert checked_share(records, monkeypatch, **options) < 0.07


@pytest.mark.parametrize("name", ["desk", "subreddit", "Sales Region", "url"])
def test_flat_items_are_grouped_without_the_checker(name, monkeypatch):
    records = [item | {name: "north", "tags": [{"a": 1}]} for item in ITEMS]
    assert checked_share(records, monkeypatch, group_by=name) == 0


@pytest.mark.parametrize("number", [b"1e999", b"9" * 5000])
def test_a_number_out_of_range_matters_only_in_a_field_that_is_read(number):
    values = [b'{"text": "Dam opens", "%b": %b}' % (name, number) for name in (b"lux", b"weight")]
    decoded = Decoder("").decode(messages_of(values), KEYS, checker_for())
    assert decoded.chunk.ids == ["t:0:0"]
    [(message, reason)] = decoded.rejects
    assert (message.offset(), reason.split()[0]) == (1, "weight")
