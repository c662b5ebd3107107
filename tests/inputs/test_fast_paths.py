"""Short cuts in finding words and in filtering, each against the plain way."""

from random import Random

import numpy as np
import pytest

from reference import random_posts
from sievestream import ItemError, Summarizer
from sievestream.objectives.text import extract
from sievestream.objectives.words import Words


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
