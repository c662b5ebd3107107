"""A summary in a notebook. All the data is made up."""

import re
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from sievestream import Summarizer

POSTS = pd.DataFrame(
    {"text": ["Ferry strike ends", "Bridge closed by floods"], "retweets": [4, 90]}, index=[7, 3]
)


def summary_of(items, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(items)
    return summarizer.summary()


def test_long_vectors_print_short_and_are_kept_whole():
    summary = summary_of(np.random.default_rng(0).normal(size=(30, 768)), objective="logdet")
    assert repr(summary).startswith("<Summary: 20 picks by logdet")
    assert len(repr(summary)) < 120
    assert len(str(summary)) < 1200
    assert max(len(repr(summary.items[0])), len(str(summary.items[0]))) < 500
    assert "768 numbers" in summary._repr_html_()
    assert len(summary.model_dump()["items"][0]["vector"]) == 768


def test_users_text_is_never_markup_maths_or_a_terminal_code():
    post = {"id": "<i>", "source": "<b>", "text": "<script>x</script> $5 or $6 \\(a\\) \x1b[2J"}
    summary = summary_of([post]).model_copy(update={"group": "<u>$"})
    page = summary._repr_html_()
    assert not re.search(r"<(i|b|u|script)>|[$\\](?!</span>)", page)
    assert "&lt;script&gt;" in page
    assert "group &#x27;&lt;u&gt;" in page
    assert "\x1b" not in str(summary)


@pytest.mark.parametrize(
    ("url", "links"),
    [('https://a.example/"x', ["https://a.example/&quot;x"]), ("javascript:alert(1)", [])],
)
def test_only_web_addresses_are_links(url, links):
    page = summary_of([{"text": "Dam opens", "url": url}])._repr_html_()
    assert re.findall('href="([^"]*)"', page) == links


def test_the_table_names_its_window_and_counts_stories():
    posts = POSTS.assign(created_at="2021-07-05T09:00Z")
    summary = summary_of(posts, objective="stories", window="1d")
    assert "2021-07-05T00:00:00Z to 2021-07-06T00:00:00Z" in summary._repr_html_()
    assert ">similar<" in summary._repr_html_()
    assert ">similar<" not in summary_of(posts)._repr_html_()
    last = ["similar", "also", "posts", "sources", "entered_at", "window"]
    assert list(summary.to_pandas().columns[-6:]) == last


def test_the_table_and_the_frame_show_the_counts_that_a_pick_has():
    summary = summary_of(POSTS, objective="stories")
    counts = {"posts": 1234, "sources": 77, "entered_at": datetime(2021, 7, 5, 9, tzinfo=UTC)}
    first, second = summary.items
    items = [first.model_copy(update=counts), second.model_copy(update=dict.fromkeys(counts))]
    summary = summary.model_copy(update={"items": items, "posts": 5000, "estimated": True})
    for text in ("of about 5,000 posts", ">1,234<", ">77<", ">2021-07-05 09:00<"):
        assert text in summary._repr_html_()
    frame = summary.to_pandas()[list(counts)]
    assert frame.iloc[0].to_dict() == counts
    assert frame.iloc[1].isna().all()


def test_a_record_of_another_objective_has_no_counts():
    record = summary_of(POSTS).model_dump()
    assert not {"posts", "estimated"} & record.keys()
    assert not {"posts", "sources", "entered_at"} & record["items"][0].keys()


def test_to_pandas_leads_back_to_the_rows():
    picks = summary_of(POSTS).to_pandas()
    assert list(POSTS.iloc[picks.row].text) == list(picks.text) == list(POSTS.text[::-1])
    assert list(picks.weight) == [90, 4]


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_to_pandas_has_the_same_columns_when_empty(objective):
    empty, full = (summary_of(one, objective=objective).to_pandas() for one in ([], POSTS))
    assert empty.empty
    assert empty.dtypes.to_dict() == full.dtypes.to_dict()


def test_records_have_no_row():
    summary = summary_of([{"text": "Dam opens"}])
    assert summary.to_pandas().row.isna().all()
    assert "row" not in summary.model_dump()["items"][0]


def test_to_pandas_says_when_pandas_is_missing(monkeypatch):
    summary = summary_of(["Dam opens"])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        summary.to_pandas()
