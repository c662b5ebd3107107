"""Each fast path against the plain way."""

import json
from random import Random

import numpy as np
import pytest
from confluent_kafka import KafkaError, Message

import made_up_formats
from made_up_formats import BAD
from reference import at, random_posts
from sievestream import ItemError, Summarizer, objectives
from sievestream.inputs.fast_path import PlainDecoder
from sievestream.inputs.items import Checker
from sievestream.kafka.decoding import Decoder
from sievestream.model.options import Options
from sievestream.objectives.text import extract
from sievestream.objectives.words import Words

OPTIONS = Options(language="es")
CHECKER = Checker(OPTIONS, objectives.load(OPTIONS))
ODD = {
    "id": [7, -7, 2**70, "", "x" * 513, 1.5, None, True],
    "source": ["desk", "", 5, None, "\ud800"],
    "created_at": [
        at(0)[:19],
        "2021-07-05T10:22:51.1234567+02:00",
        "0001-01-01T00:00:00Z",
        "2999-01-01T00:00:00Z",
        1625473320,
        None,
    ],
    "text": ["", None, 5, "\ud800", "Café"],
    "keywords": [[], ["a", "a"], [1], "a", None],
    "retweets": [0, 0.5, -1, 10**18 + 1, True, "7", None],
    "weight": [0, 2.5, -1, None],
    "lang": ["de", "und", 5],
    "deleted": [True, False],
    "vector": [[1], "x"],
    "likes": [3, {"a": 1}],
    "id_str": ["9"],
}


def odd_records(random, count):
    for number in range(count):
        changes = {name: random.choice(ODD[name]) for name in random.sample(list(ODD), number % 3)}
        yield {"id": f"p{number}", "created_at": at(number), "text": "Dam opens"} | changes


def contents(decoded):
    chunk = decoded.chunk
    items = [chunk.item(row) for row in range(len(chunk))]
    assert (chunk.ids, chunk.times.tolist(), chunk.weights.tolist()) == tuple(
        [getattr(item, name) for item in items] for name in ("id", "time", "weight")
    )
    rejects = [(message.offset(), reason) for message, reason in decoded.rejects]
    return items, chunk.partitions, chunk.tallies, chunk.deleted, rejects, decoded.sizes


@pytest.mark.parametrize("seed", range(5))
def test_columns_give_the_items_and_rejects_that_single_records_do(seed, monkeypatch):
    random = Random(seed)
    values = [json.dumps(record).encode() for record in odd_records(random, 1500)]
    values += [*BAD, *made_up_formats.sample_records(), None]
    random.shuffle(values)
    messages = [
        Message("t", n // 50 % 3, n, b"key", value, timestamp=(1, 1625473320000))
        for n, value in enumerate([b'{"text": "a", "likes": 1}', *values])
    ]
    messages.append(Message("t", 0, 9000, error=KafkaError(KafkaError._PARTITION_EOF)))
    decoder, keys = Decoder(""), {("t", 0): "t:0:x", ("t", 1): "t:1:x"}
    first, learnt = (contents(decoder.decode(messages, keys, CHECKER)) for _ in range(2))
    monkeypatch.setattr(PlainDecoder, "suits", lambda _: False)
    assert first == learnt == contents(decoder.decode(messages, keys, CHECKER))
    assert first[2]["t:0:x"].end == 9000


def test_words_between_spaces_are_those_that_the_pattern_finds():
    random = Random(0)
    pieces = [*"ab1.,:'@-_ \n\x01", "www.", "https://", "pic.twitter.com/", "dam", "l'"]
    for text in ("".join(random.choices(pieces, k=12)) for _ in range(5000)):
        found = extract._WORD.findall(extract._NOISE.sub(" ", text))
        assert extract._ascii_words(text) == list(map(extract._bare, found))


def test_skipping_posts_by_their_bounds_changes_no_summary(monkeypatch):
    def summary():
        summarizer = Summarizer(k=5)
        for post in random_posts(Random(0), 9000, [f"word{n}" for n in range(300)]):
            summarizer.add(
                post | {"text": " ".join(post["keywords"]), "keywords": None, "vector": None}
            )
        return summarizer.summary().model_dump(exclude={"stats"})

    quick = summary()
    monkeypatch.setattr(Words, "ceilings", lambda _, weights, sizes: weights + np.inf)
    assert quick == summary()


@pytest.mark.parametrize("plain", [True, False])
def test_an_array_gives_the_summary_that_its_rows_do(plain):
    points = np.random.default_rng(0).normal(size=(5000, 3)).astype("f4")
    whole, rows = (Summarizer(k=8, objective="logdet", plain=plain) for _ in range(2))
    whole.extend(points)
    rows.extend({"id": number, "vector": row} for number, row in enumerate(points))
    picks = [[(i.id, i.vector, i.gain) for i in s.summary().items] for s in (whole, rows)]
    assert picks[0] == picks[1]


def test_an_array_takes_ids_and_names_a_bad_row():
    summarizer = Summarizer(objective="logdet")
    with pytest.raises(ItemError, match="item:3: vector holds a number that is not finite"):
        summarizer.extend(np.array([[0, 1], [5, 5], [np.nan, 1]]), ids=["a", 7, "c"])
    assert {item.id for item in summarizer.summary().items} == {"a", "7"}
    with pytest.raises(ValueError, match="1 ids for 2 rows"):
        summarizer.extend(np.eye(2), ids=["a"])
