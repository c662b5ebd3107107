"""The frames of pandas, Polars and Arrow. All the data is made up."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from random import Random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sievestream import ItemError, Summarizer

TEXTS = ["Ferry strike ends", "Bridge closed by floods", "Museum opens late"]
POINTS = np.random.default_rng(0).normal(size=(300, 4))
NOON = datetime(2021, 7, 5, 12, tzinfo=UTC)
LONG_IDS = [2**60 + 1, None, 2**60 + 2]
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas-nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas-arrow": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
}


@pytest.fixture(params=FRAMES)
def frame_of(request):
    return FRAMES[request.param]


def summary_of(items, ids=None, **options):
    summarizer = Summarizer(**options)
    summarizer.extend(items, ids)
    return summarizer.summary()


def by_row(summary, field):
    return {pick.row: getattr(pick, field) for pick in summary.items}


def export(count=400):
    random, words = Random(0), [f"word{n}" for n in range(200)]
    return {
        "tweet_id": [1000 + n for n in range(count)],
        "Screen Name": [random.choice(["ap", "bbc", None]) for _ in range(count)],
        "date": [
            None if n % 7 == 3 else NOON.replace(tzinfo=None) + timedelta(minutes=n)
            for n in range(count)
        ],
        "full_text": [" ".join(random.sample(words, 5)) + " &amp; so on" for _ in range(count)],
        "retweet_count": [None if n % 5 == 0 else random.randrange(99) for n in range(count)],
    }


@pytest.fixture(scope="module")
def filed(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "items.parquet"
    pl.DataFrame(export()).write_parquet(path)
    command = ["summarize", path, "--json", "--timezone", "Asia/Tokyo"]
    return json.loads(subprocess.check_output([sys.executable, "-m", "sievestream", *command]))


def test_a_frame_gives_the_same_summary_as_its_file(frame_of, filed):
    summary = summary_of(frame_of(export()), timezone="Asia/Tokyo")
    picks = [pick.model_dump(mode="json", exclude={"row"}) for pick in summary.items]
    assert picks == filed["items"]
    assert all(int(pick.id) == 1000 + pick.row for pick in summary.items)


def test_holes_are_missing_values_and_rows_keep_their_places(frame_of, caplog):
    columns = {
        "id": [7, None, 8, None, 9, None],
        "text": [TEXTS[0], None, None, TEXTS[1], TEXTS[2], None],
        "retweets": [4, None, 1, None, 9, None],
    }
    summary = summary_of(frame_of(columns))
    assert by_row(summary, "id") == {0: "7", 3: "item:4", 4: "9"}
    assert by_row(summary, "weight") == {0: 4, 3: 1, 4: 9}
    assert (summary.stats.seen, summary.stats.rejected) == (6, 3)
    assert "3 in all, the first of them row 1" in caplog.text


def test_a_frame_with_an_items_own_names_gives_the_same_summary_as_its_dicts(frame_of):
    columns = dict(
        zip(["id", "source", "created_at", "text", "retweets"], export().values(), strict=True)
    )
    columns["created_at"] = [NOON + timedelta(minutes=n) for n in range(400)]
    columns["text"][9], columns["retweets"][9] = "RT @ap: Dam &amp; bridge open", 9000
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    framed, listed = summary_of(frame_of(columns | {"note": ["x"] * 400})), summary_of(records)
    assert [pick.model_copy(update={"row": None}) for pick in framed.items] == listed.items
    assert framed.items[0].text == columns["text"][9]


def test_holes_in_a_frames_dicts_are_missing_values():
    frame = pd.DataFrame({"text": TEXTS[:2], "retweets": [4, None], "created_at": [NOON, None]})
    for records in (
        frame.to_dict("records"),
        [{"text": TEXTS[0], "retweets": 4}, {"text": TEXTS[1], "url": pd.NA}],
    ):
        assert [pick.weight for pick in summary_of(records).items] == [4, 1]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"id": pd.array(LONG_IDS), "text": TEXTS}),
        pl.DataFrame({"tweet_id": LONG_IDS, "text": TEXTS}),
        pa.table({"id": LONG_IDS, "text": TEXTS}),
        pa.table({"id": [one and Decimal(one) for one in LONG_IDS], "text": TEXTS}),
    ],
)
def test_long_ids_stay_exact_beside_a_hole(frame):
    assert by_row(summary_of(frame), "id") == {
        0: str(LONG_IDS[0]),
        1: "item:2",
        2: str(LONG_IDS[2]),
    }


@pytest.mark.parametrize("name", ["id", "tweet_id"])
def test_ids_that_pandas_has_rounded_merge_no_rows(name, caplog):
    assert len(summary_of(pd.DataFrame({name: LONG_IDS, "text": TEXTS})).items) == 3
    assert "the ids have been rounded" in caplog.text


def test_a_row_with_no_id_is_not_mistaken_for_one_whose_id_is_its_number(frame_of):
    assert len(summary_of(frame_of({"id": [1, None, 2], "text": TEXTS})).items) == 3
    assert len(summary_of(TEXTS, [1, None, 2]).items) == 3


@pytest.mark.parametrize("format", ["auto", "item", "x"])
def test_field_and_format_apply_once(frame_of, format):
    columns = {"source": ["p1"], "id": ["desk"], "url": [TEXTS[0]], "link": ["https://a.example"]}
    field = {"id": "source", "source": "id", "text": "url", "url": "link"}
    summarizer = Summarizer(field=field, format=format)
    summarizer.extend(frame_of(columns))
    (pick,) = summarizer.summary().items
    assert (pick.id, pick.source, pick.text) == ("p1", "desk", TEXTS[0])


def test_records_are_still_read_by_the_options_after_a_frame():
    summarizer = Summarizer(field={"text": "said"})
    summarizer.extend(pd.DataFrame({"said": TEXTS[:1]}))
    summarizer.add({"said": TEXTS[1]})
    assert {(one.id, one.row) for one in summarizer.summary().items} == {("0", 0), ("item:2", None)}


def test_rows_are_grouped_by_any_column(frame_of):
    summarizer = Summarizer(group_by="floor")
    summarizer.extend(frame_of({"text": TEXTS, "floor": [1, None, 1]}))
    groups = {one.group: set(by_row(one, "id")) for one in summarizer.summaries()}
    assert groups == {"1": {0, 2}, None: {1}}


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.table, pl.from_pandas])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_nanoseconds_zones_categories_and_arrays_of_keywords(convert, zone):
    frame = pd.DataFrame(
        {
            "time": pd.to_datetime(["2021-07-05 14:00:00.000000001", None]).tz_localize(zone),
            "source": pd.Categorical(["desk", None]),
            "keywords": [np.array(["dam", "opens"]), np.array(["fair"])],
        }
    )
    summary = summary_of(convert(frame), timezone="Europe/Paris")
    assert by_row(summary, "created_at") == {0: NOON, 1: NOON}
    assert by_row(summary, "source") == {0: "desk", 1: "items"}
    assert by_row(summary, "keywords") == {0: ["dam", "opens"], 1: ["fair"]}


@pytest.mark.parametrize("name", [None, "when", "date"])
def test_an_index_gives_ids_and_times(name):
    times = pd.DatetimeIndex([NOON] * 3)
    index = pd.MultiIndex.from_arrays([list("abc"), times], names=["id", name])
    for items in pd.DataFrame({"text": TEXTS}, index), pd.Series(TEXTS, index, name="anything"):
        summary = summary_of(items)
        assert by_row(summary, "id") == dict(enumerate("abc"))
        assert {pick.created_at for pick in summary.items} == {NOON}


def test_columns_need_not_be_named_by_text():
    frame = pd.DataFrame(zip(TEXTS, [np.int8(5)] * 3, strict=True), index=[9, 8, 7])
    summary = summary_of(frame, field={"text": 0, "weight": 1})
    assert by_row(summary, "text") == dict(enumerate(TEXTS))
    assert {pick.weight for pick in summary.items} == {5}


def test_a_retweet_leads_to_the_row_of_its_original():
    frame = pd.DataFrame({"user": ["fan", "ap"], "text": [f"RT @ap: {TEXTS[0]}", TEXTS[0]]})
    assert by_row(summary_of(frame), "id") == {1: "1"}


def test_nested_records_and_deletions_are_read():
    summarizer = Summarizer()
    summarizer.extend(pl.DataFrame([{"data": {"id": n, "text": TEXTS[n]}} for n in (1, 2)]))
    summarizer.extend(pd.DataFrame({"id": [1], "deleted": [True]}))
    assert by_row(summarizer.summary(), "text") == {1: TEXTS[2]}


def test_frames_in_turn_number_their_rows_on():
    frame = pd.DataFrame(export(2500)).drop(columns=["tweet_id", "date"])
    summary = summary_of(frame[n : n + 1100] for n in range(0, 2500, 1100))
    assert by_row(summary, "id") == by_row(summary_of(frame), "id")
    assert all(frame.full_text[pick.row][:20] == pick.text[:20] for pick in summary.items)


def test_vectors_give_one_summary_however_they_come(frame_of):
    expected = by_row(summary_of(POINTS, objective="logdet"), "vector")
    numbers = dict(zip(["x", "weight", "time", "score"], POINTS.T, strict=True))
    for columns in numbers, {"embedding": POINTS.tolist()}:
        assert by_row(summary_of(frame_of(columns), objective="logdet"), "vector") == expected


def test_among_numbers_an_id_and_a_group_are_no_coordinates_and_a_hole_is_left_out(frame_of):
    columns = {"id": [5, 6, None], "x": [0.5, None, 9.0], "y": [1, 2, 3]}
    summary = summary_of(frame_of(columns), objective="logdet")
    assert by_row(summary, "vector") == {0: [0.5, 1], 2: [9, 3]}
    assert by_row(summary, "id") == {0: "5", 2: "item:3"}
    summarizer = Summarizer(objective="logdet", group_by="camera")
    summarizer.extend(frame_of(columns | {"camera": ["gate", "gate", "yard"]}))
    assert by_row(summarizer.summary(group="yard"), "vector") == {2: [9, 3]}


def test_a_saved_index_is_no_coordinate_and_a_doubtful_column_is_pointed_out(caplog):
    frame = pd.DataFrame({"Unnamed: 0": [0], "x": [0.5], "timestamp": [NOON.timestamp()]})
    assert by_row(summary_of(frame, objective="logdet"), "vector") == {0: [0.5, NOON.timestamp()]}
    assert "add field={'created_at': 'timestamp'}" in caplog.text
    (pick,) = summary_of(frame, objective="logdet", field={"created_at": "timestamp"}).items
    assert (pick.vector, pick.created_at) == ([0.5], NOON)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"n": [1], "said": ["Dam"]}, {}, r"""'n', 'said'.*field=\{"text": "said"\}"""),
        ({"x": [1.5], "y": [2.5]}, {}, "'x', 'y'.*objective=\"logdet\""),
        ({"x": [1.5], "kind": ["a"]}, {"objective": "logdet"}, "'x', 'kind'.*numeric columns"),
        ({"text": TEXTS}, {"field": {"text": "said"}}, "no column 'said'. It has: 'text'"),
        ({"text": TEXTS}, {"group_by": "town"}, "no column 'town' for the option group_by"),
        ({"text": ["Dam"], "date": ["05/07/2021"]}, {}, 'row 0: .* date_order="dmy"'),
    ],
)
def test_a_frame_that_cannot_be_read_says_what_to_do(frame_of, columns, options, message):
    with pytest.raises(ValueError, match=message):
        summary_of(frame_of(columns), **options)


def test_a_bad_row_is_named_and_the_earlier_ones_stay(frame_of):
    summarizer = Summarizer()
    summarizer.extend(["Dam opens"])
    with pytest.raises(ItemError, match=r"row 1 \(row 2 of the stream\): weight is -1"):
        summarizer.extend(frame_of({"text": TEXTS, "weight": [1, -1, 1]}))
    assert by_row(summarizer.summary(), "text") == {0: "Dam opens", 1: TEXTS[0]}
