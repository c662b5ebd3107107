from datetime import UTC, datetime
from enum import StrEnum
from random import Random

import numpy as np
import pandas as pd
import pytest
from msgspec import msgpack

from reference import at
from sievestream import selectors
from sievestream.inputs.items import Checker, Origin
from sievestream.inputs.partial_decoders import plain_item, takes_plain
from sievestream.model.options import Options

WHEN = datetime(2021, 7, 5, 8, 22, 51, 123456, tzinfo=UTC)
Desk = StrEnum("Desk", ["NORTH"])
VALUES = {
    "id": [7, -7, 2**70, "", "x" * 513, 1.5, None, True, "\ud800", np.str_("n"), b"id"],
    "source": ["desk", np.str_("desk"), Desk.NORTH, "", 5, None, "\ud800"],
    "created_at": [
        *(at(0)[:19], "2021-07-05T10:22:51.1234567+02:00", "2021-07-05 10:22:51z", 1625473320),
        *("0001-01-01T00:00:00Z", "2999-01-01T00:00:00Z", None, pd.NaT, pd.Timestamp(WHEN)),
        *(WHEN, WHEN.replace(tzinfo=None), WHEN.date()),
    ],
    "text": [
        "",
        np.str_("Dam"),
        None,
        5,
        "\ud800",
        "Café &amp; <b>",
        "RT @desk: Dam opens",
        b"bytes",
    ],
    "url": ["https://news.example/1", "", 5],
    "keywords": [
        [],
        [np.str_("a")],
        ["a", "b", "a"],
        ("a",),
        {"a"},
        [1],
        "a",
        None,
        ["\ud800"],
        {"a": 1},
    ],
    "retweets": [0, 0.5, 9, -1, 10**18 + 1, True, "7", None, float("nan"), np.float64(3)],
    "weight": [0, 2.5, -1, None, float("inf")],
    "lang": ["de", "und", "", 5, None, "\ud800"],
    "deleted": [True, False],
    "likes": [3],
}


@pytest.mark.parametrize(
    "options",
    [{}, {"language": "es", "group_by": "lang"}, {"group_by": "source", "format": "item"}],
)
def test_a_dict_that_it_takes_is_the_item_that_the_checker_gives(options):
    options, random, taken = Options(**options), Random(0), 0
    checker, origin = (
        Checker(options, selectors.load_objective(options)),
        Origin("item:1", "items", 1.8e9, 4),
    )
    assert takes_plain(checker)
    for number in range(3000):
        names = random.sample(list(VALUES), number % 4)
        record = {"id": "p", "created_at": at(number), "text": "Dam opens"}
        record |= {name: random.choice(VALUES[name]) for name in names}
        if item := plain_item(record, origin, options):
            taken += 1
            [expected] = checker.check(record, origin, origin.time).items
            assert msgpack.encode(item) == msgpack.encode(expected), record
            assert item == expected
    assert 1000 < taken < 2000
