"""Rows and data frames in the library, as release 0.2.0 documented them."""

import warnings

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

from sievestream import ItemError, Summarizer

TEXTS = ["Ferry strike ends", "Ferry strike is over", "Bridge reopens after the flood"]
COLUMNS = {"text": TEXTS, "retweets": [400, None, 120]}


def picks(items, *fields, ids=None, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(items, ids)
    found = summarizer.summary().items
    return sorted(tuple(getattr(pick, field) for field in fields) for pick in found)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_a_frame_gives_an_item_per_row(frame):
    found = picks(frame(COLUMNS), "row", "id", "text", "weight", k=2)
    assert found == [(0, "0", TEXTS[0], 400), (2, "2", TEXTS[2], 120)]


def test_rows_are_numbered_through_one_frame_after_another():
    frame = pd.DataFrame(COLUMNS)
    assert picks(iter([frame[:2], frame[2:]]), "row", k=2) == [(0,), (2,)]


@pytest.mark.parametrize("column", [list, iter, pd.Series, pl.Series, pa.array])
def test_a_column_of_texts_gives_an_item_per_value(column):
    assert picks(column(TEXTS), "row", "text") == [*enumerate(TEXTS)]


def test_the_ids_that_are_given_win_over_a_column():
    frame = pd.DataFrame(COLUMNS | {"id": [7, 8, 9]})
    assert picks(frame, "id", k=2) == [("7",), ("9",)]
    assert picks(frame, "id", ids=["a", "b", "c"], k=2) == [("a",), ("c",)]


def test_columns_are_found_by_their_usual_names_or_by_field():
    tweets = pd.DataFrame({"tweet_id": [7, 8], "full_text": TEXTS[::2], "retweet_count": [2, 30]})
    reviews = tweets.set_axis(["a", "b", "c"], axis=1)
    field = {"id": "a", "text": "b", "weight": "c"}
    assert picks(tweets, "id", "text", "weight", k=1) == [("8", TEXTS[2], 30)]
    assert picks(reviews, "id", "text", "weight", k=1, field=field) == [("8", TEXTS[2], 30)]


def test_an_index_of_times_dates_the_rows():
    days = pd.date_range("2021-07-05", periods=3, tz="UTC")
    assert picks(pd.DataFrame(COLUMNS, index=days), "created_at") == [(day,) for day in days]


def test_the_numeric_columns_make_the_vector():
    frame = pd.DataFrame({"id": [7, 8], "x": [0.0, 3.0], "y": [1.0, 4.0]})
    assert picks(frame, "id", "vector", objective="logdet") == [("7", [0, 1]), ("8", [3, 4])]


def test_a_sparse_matrix_gives_the_keywords_scores():
    matrix = csr_array([[9, 1, 0], [1, 0, 0], [0, 0, 4]])
    found = picks(matrix, "row", "keywords", "weight", "gain", k=2)
    assert found == [(0, ["0", "1"], 10, pytest.approx(4)), (2, ["2"], 4, pytest.approx(2))]


def test_a_row_with_no_text_keeps_its_number_and_counts_as_rejected():
    summarizer = Summarizer()
    with warnings.catch_warnings(action="ignore"):
        summarizer.extend(pd.DataFrame({"text": [TEXTS[0], None, TEXTS[2]]}))
    summary = summarizer.summary()
    assert (sorted(pick.row for pick in summary.items), summary.stats.rejected) == ([0, 2], 1)


def test_a_bad_row_raises_an_item_error_and_the_rows_before_it_stay():
    summarizer = Summarizer()
    with pytest.raises(ItemError, match="row 1"):
        summarizer.extend(pd.DataFrame(COLUMNS | {"retweets": [400, -1, 120]}))
    assert [pick.row for pick in summarizer.summary().items] == [0]


def test_a_summary_shows_its_picks_and_leads_back_to_the_frame():
    frame, summarizer = pd.DataFrame(COLUMNS, index=[5, 3, 1]), Summarizer(k=2)
    summarizer.extend(frame)
    summary = summarizer.summary()
    table = summary.to_pandas()
    assert {"row", "id", "source", "created_at", "text", "url", "weight", "gain"} <= set(table)
    assert list(frame.iloc[table.row].text) == list(table.text) == TEXTS[::2]
    assert all(text in str(summary) and text in summary._repr_html_() for text in TEXTS[::2])


def test_any_column_can_group_and_the_table_of_picks_names_group_and_window():
    summarizer = Summarizer(group_by="region", window="1d")
    summarizer.extend(pd.DataFrame(COLUMNS | {"region": ["north", "south", "north"]}))
    table = summarizer.summary(group="south").to_pandas()
    assert (list(table.row), list(table.group), "window" in table) == ([1], ["south"], True)
