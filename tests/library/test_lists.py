"""Lists, columns and sparse matrices. All the data is made up."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sievestream import ItemError, Summarizer

TEXTS = ["Ferry strike ends", "Bridge closed by floods", "Museum opens late"]
POINTS = np.random.default_rng(0).normal(size=(300, 4))
COLUMNS = [list, iter, np.array, pd.Series, pl.Series, pa.array, lambda x: pa.chunked_array([x])]


def summary_of(items, ids=None, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(items, ids)
    return summarizer.summary()


def by_row(summary, field):
    return {pick.row: getattr(pick, field) for pick in summary.items}


@pytest.mark.parametrize("column_of", COLUMNS)
def test_texts_and_vectors_come_in_any_kind_of_column(column_of):
    assert by_row(summary_of(column_of(TEXTS)), "text") == dict(enumerate(TEXTS))
    named = summary_of(column_of(TEXTS), column_of([7, 8, 9]))
    assert by_row(named, "id") == {0: "7", 1: "8", 2: "9"}
    listed = summary_of(column_of(POINTS.tolist()), objective="logdet")
    assert by_row(listed, "id") == by_row(summary_of(POINTS, objective="logdet"), "id")


def test_a_hole_in_a_list_is_left_out():
    assert by_row(summary_of([np.nan, TEXTS[0], None, pd.NA, TEXTS[1]]), "id") == {1: "1", 4: "4"}


def test_an_iterator_goes_on_from_the_row_after_a_bad_vector():
    summarizer, vectors = Summarizer(objective="logdet"), iter([[0, 0], [0, 9], [1], [9, 9]])
    with pytest.raises(ItemError, match="row 2: its vector has 1 numbers"):
        summarizer.extend(vectors)
    summarizer.extend(vectors)
    assert by_row(summarizer.summary(), "vector") == {0: [0, 0], 1: [0, 9], 3: [9, 9]}


def test_a_stray_text_among_records_is_a_bad_item():
    with pytest.raises(ItemError, match="item:2: the record is 'id'"):
        summary_of([{"text": "Dam opens"}, "id"])


class OtherFrame(list):
    columns = ("id", "text")


@pytest.mark.parametrize(
    ("items", "ids", "message"),
    [
        ("Dam opens", None, "Put it in a list"),
        ({"text": TEXTS}, None, "pass a data frame"),
        (pl.LazyFrame({"text": TEXTS}), None, r"frame.collect\(\)"),
        (OtherFrame(OtherFrame.columns), None, "Convert it to pandas"),
        (['{"text": "Dam opens"}\n'], None, "json.loads"),
        (pd.DataFrame([TEXTS[:2]], columns=["text", "text"]), None, "two columns.*field="),
        ([(1, "Dam opens")], None, "not an object with fields"),
        (TEXTS, [1, 2], "2 ids for 3 rows"),
        (TEXTS, "abc", "not a list"),
        ([{"text": "Dam"}], [1], "carries its own id"),
        ([[1.0, 2.0]], None, 'objective="logdet"'),
        (POINTS, None, 'objective="logdet"'),
    ],
)
def test_what_would_be_misread_is_refused(items, ids, message):
    summarizer = Summarizer()
    with pytest.raises(ValueError, match=message):
        summarizer.extend(items, ids)
    assert summarizer.summary().items == []


@pytest.mark.parametrize(
    "kind", ["csr_matrix", "csc_array", "coo_array", "dok_array", "lil_matrix"]
)
def test_a_sparse_matrix_is_worth_the_roots_of_its_columns_sums(kind):
    scores = np.random.default_rng(0).exponential(size=(60, 30)) ** 3
    scores[scores < 2], scores[4] = 0, 0
    summary = summary_of(getattr(sparse, kind)(scores), k=5)
    rows = [pick.row for pick in summary.items]
    assert summary.value == pytest.approx(np.sqrt(scores[rows].sum(axis=0)).sum())
    assert summary.items[0].keywords == list(map(str, np.flatnonzero(scores[rows[0]])))
    assert (len(rows), summary.stats.seen) == (5, 60)


@pytest.mark.parametrize(
    ("scores", "options", "message"),
    [
        ([[1, 0], [0, -2]], {}, "row 1: its score in column 1 is -2"),
        ([[np.nan]], {}, "row 0: its score in column 0 is nan"),
        ([[1] * 5001], {}, "5,001 keywords, and the limit is 5,000"),
        ([[1]], {"objective": "logdet"}, "which logdet does not read"),
        ([[1]], {"objective": "stories"}, "which stories does not read"),
    ],
)
def test_scores_that_cannot_be_used_are_named(scores, options, message):
    with pytest.raises(ValueError, match=message):
        summary_of(sparse.csr_array(scores), **options)


def test_no_frame_library_is_imported():
    code = (
        "import sys; from sievestream import Summarizer; s = Summarizer(); s.extend(['Dam']); "
        "s.summary()._repr_html_(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "polars", "pyarrow"} & set(loaded)


class Loader:
    """It knows its length, is read once, and fills one array for all its rows."""

    def __init__(self, *rows):
        self.length, self.rows, self.array = len(rows), iter(rows), np.zeros(2)

    def __len__(self):
        return self.length

    def __iter__(self):
        for row in self.rows:
            self.array[:] = row
            yield self.array


def test_a_loader_with_a_length_is_read_a_row_at_a_time():
    summarizer = Summarizer(objective="logdet")
    summarizer.extend(Loader([0, 0], [5, 5]))
    assert len(summarizer.summary().items) == 2
    loader = Loader([np.inf, 0], [9, 9])
    with pytest.raises(ItemError):
        summarizer.extend(loader)
    assert list(loader.rows) == [[9, 9]]
