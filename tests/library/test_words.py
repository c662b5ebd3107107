"""--words, by every route."""

import json

import numpy as np
import pandas as pd
import pytest

from sievestream import Summarizer
from sievestream.model.options import Options
from stack import cli, write_lines
from summarising import summary_of

WORDS = "ferry, rail strike,地震"
WANTED = ["The FERRY is late", "A rail\n strike begins", "東京で地震があった"]
OTHERS = ["Ferryman retires today", "Strike on the rail network", "Comet seen tonight"]
POSTS = [{"id": str(n), "text": text} for n, text in enumerate(WANTED + OTHERS)]


def texts(summary):
    return sorted(pick.text for pick in summary.items)


def edit(text, hour):
    return {"id": "0", "text": text, "edited_at": f"2021-01-01T{hour:02}:00:00Z"}


@pytest.mark.parametrize(
    "options", [{}, {"objective": "coverage"}, {"objective": "stories"}, {"algorithm": "sieve"}]
)
@pytest.mark.parametrize(
    "records",
    [POSTS, WANTED + OTHERS, pd.DataFrame(POSTS), [{"body": p["text"]} for p in POSTS]],
    ids=["items", "texts", "frame", "other names"],
)
def test_only_posts_with_the_words_count_and_the_others_are_skipped(records, options):
    summary = summary_of(records, words=WORDS, **options)
    assert texts(summary) == sorted(WANTED)
    assert (summary.stats.seen, summary.stats.skipped, summary.stats.rejected) == (6, 3, 0)


def test_a_file_is_narrowed_by_the_variable(tmp_path):
    write_lines(path := tmp_path / "posts.jsonl", POSTS)
    summary = json.loads(cli("summarize", path, "--json", env={"SIEVESTREAM_WORDS": WORDS}).stdout)
    assert sorted(pick["text"] for pick in summary["items"]) == sorted(WANTED)
    assert summary["stats"]["skipped"] == 3


def test_the_sample_holds_only_posts_with_the_words():
    posts = [{"id": n, "text": "comet" if n % 100 else "ferry sinks"} for n in range(2000)]
    [pick] = summary_of(posts, objective="stories", sample=20, words=["ferry"]).items
    assert pick.similar == 20


def test_an_item_with_no_text_is_judged_by_its_keywords():
    items = [{"id": "a", "keywords": ["Ferry", "late"]}, {"id": "b", "keywords": ["comet"]}]
    assert [pick.id for pick in summary_of(items, words=WORDS).items] == ["a"]
    assert summary_of(np.eye(3), objective="logdet", words=WORDS).stats.skipped == 3


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_post_is_shown_only_while_its_latest_edit_has_the_words(objective):
    one = Summarizer(objective=objective, words=WORDS)
    for record, shown in [
        (POSTS[0], [WANTED[0]]),
        (edit("The bus is late", 2), []),
        (POSTS[0], []),
        (edit("The ferry left", 3), ["The ferry left"]),
        (edit("The bus is late", 2), ["The ferry left"]),
        ({"id": "0", "deleted": True}, []),
    ]:
        one.add(record)
        assert texts(one.summary()) == shown
    assert one.summary().stats.skipped == 2


def test_an_algorithm_that_can_delete_drops_a_post_that_is_edited_away():
    assert not summary_of([POSTS[0], edit("A bus", 2)], algorithm="greedy", words=WORDS).items


def test_a_loaded_summarizer_keeps_its_words(tmp_path):
    Summarizer(words=WORDS).save(tmp_path / "saved")
    (one := Summarizer.load(tmp_path / "saved")).extend(POSTS)
    assert texts(one.summary()) == sorted(WANTED)


def test_older_workers_hear_of_it_only_if_it_is_set():
    assert "words" not in Options(words=" , ").shared()
    assert Options(words=WORDS).shared()["words"] == "ferry,rail strike,地震"
