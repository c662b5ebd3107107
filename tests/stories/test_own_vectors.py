"""Items that bring their own vectors."""

import json

import numpy as np
import pandas as pd
import pytest

from sievestream import ItemError, Summarizer
from stack import cli
from summarising import summary_of

SIZES = [120, 60, 30, 10]
STORY = np.repeat(np.arange(4), SIZES)


def points(length=64, noise=0.5, shared=0):
    """`shared` is the size of what all have in common, which is large for some models."""
    draw = np.random.default_rng(1)
    centres = draw.normal(size=(4, length)) + shared * draw.normal(size=length)
    return centres[STORY] + noise * draw.normal(size=(len(STORY), length))


def items(text=lambda n: None):
    return [{"id": n, "text": text(n), "vector": one.tolist()} for n, one in enumerate(points())]


def sizes(records, **options):
    return [pick.similar for pick in summary_of(records, objective="stories", **options).items]


@pytest.mark.parametrize(
    "records",
    [
        points(),
        points(384, noise=1),
        points(shared=2) * 1e-6,
        points().tolist(),
        pd.DataFrame(points()),
        pd.DataFrame({"embedding": list(points())}),
        pd.DataFrame(items(lambda n: f"ticket {n}")),
        items(),
    ],
    ids=["array", "noisy", "all alike", "lists", "numbers", "column", "with text", "items"],
)
def test_vectors_make_stories_by_every_route(records):
    assert sizes(records) == SIZES


@pytest.mark.parametrize("options", [{}, {"trending": True, "half_life": "1000d"}])
def test_bare_vectors_are_ranked_by_their_number(options):
    assert sizes(points()[::-1], **options) == SIZES


@pytest.mark.parametrize("text", [lambda n: "see the photo", lambda n: f"word{n} term{n % 2}"])
def test_a_vector_counts_whatever_the_words_say(text):
    assert sizes(items(text)) == SIZES


def test_a_file_of_vectors_has_stories(tmp_path):
    np.save(path := tmp_path / "posts.npy", points())
    summary = json.loads(cli("summarize", path, "--objective", "stories", "--json").stdout)
    assert [pick["similar"] for pick in summary["items"]] == SIZES


def test_a_post_with_no_vector_follows_its_words():
    texts = ["Ferry sinks off Naxos", "Comet lights the sky", "Bridge shuts", "Bees vanish"]
    plain = [{"id": f"p{n}", "text": texts[1] if n < 5 else "Mayor resigns"} for n in range(8)]
    assert sizes(items(lambda n: texts[STORY[n]]) + plain) == [120, 65, 30, 10, 3]


def test_a_vector_of_another_length_is_refused():
    one = Summarizer(objective="stories")
    one.extend(items())
    with pytest.raises(ItemError, match="has 3 numbers, and the stream's have 64"):
        one.add({"text": "short", "vector": [1, 2, 3]})


def test_a_byte_is_stored_for_each_number_and_none_is_published(tmp_path):
    one = Summarizer(objective="stories")
    one.extend(points(1000))
    assert [pick.vector for pick in one.summary().items] == [None] * 4
    one.save(path := tmp_path / "saved")
    assert path.stat().st_size < 1.3 * 1000 * len(STORY)
    (loaded := Summarizer.load(path)).extend(points(1000)[:10])
    assert [pick.similar for pick in loaded.summary().items] == [130, 60, 30, 10]


def test_workers_send_vectors_and_agree_on_their_length(stack, apache):
    stack.create("source.wire")
    stack.send("source.wire", {"id": "odd", "vector": [1, 2]}, *items())
    stack.run("all", "--objective", "stories")
    summary = stack.summary(seen=len(STORY) + 1)
    assert [pick["similar"] for pick in summary["items"]] == SIZES
    assert summary["stats"]["rejected"] == 1
