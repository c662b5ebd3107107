"""Fields that only their values show, and the note on a reading. All the data is made up."""

import csv
import io
import json
import re

import pytest
from click.testing import CliRunner

from sievestream.cli.main import sievestream
from sievestream.inputs.mapping.choice import choose
from sievestream.inputs.mapping.profile import Profile
from sievestream.model.options import Reading
from summarize_command import summarized

BODIES = [
    "The night bus left the valley stop early and nobody could get home",
    "Frost has ruined most of the blossom in the orchards by the river",
    "Two divers found a rusted bell under the pier during their training",
    "Our school choir won the regional prize after a very long final",
    "The old cinema will open again in spring as a climbing hall",
    "Bakers on the square complain that flour now arrives a day late",
]
TITLES = ["Bus left early", "Frost hits orchards", "Divers find bell", "Choir wins prize"]
TITLES += ["Cinema to reopen", "Flour comes late"]
ANSWERS = [f"We looked into this and wrote back: {body.lower()}" for body in BODIES]
HANDLES = ["ash_k", "elm.r@town.example", "fir_22", "oak_lee", "yew_m", "box_tree"]
PEOPLE = ["Ash Kent", "Elm Ross", "Fir Dale", "Oak Lee", "Yew Moor", "Box Hill"]
CODES = [f"CASE-{n}" for n in (7310, 7322, 7391, 7405, 7466, 7470)]
COUNTS, STARS = [3, 0, 410, 12, 7, 55], [5, 1, 4, 4, 2, 5]
TIMES = [f"2023-10-2{n}T10:05:00Z" for n in range(6)]
VECTORS = [[n + m / 7 for m in range(8)] for n in range(6)]


def rows(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def table(columns):
    csv.writer(out := io.StringIO()).writerows([columns, *zip(*columns.values(), strict=True)])
    return out.getvalue()


def taken(columns, *, is_table=True):
    paths = choose(Profile.of(rows(columns)), Reading(), is_table=is_table).mapping.paths
    return {role: found[0] for role, found in paths.items()}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"wer": HANDLES}, {"source": "wer"}),
        ({"Raised by": PEOPLE, "Queue": ["north", "south"] * 3}, {"source": "Raised by"}),
        ({"Town": PEOPLE, "user_type": ["paid", "free"] * 3}, {}),
        ({"ref": [f"doc_{n}" for n in range(6)]}, {}),
        ({"Vorgang": CODES}, {"id": "Vorgang"}),
        ({"Vorgang": [*CODES[:5], "Total"]}, {"id": "Vorgang"}),
        ({"Vorgang": [*CODES[:5], ""]}, {"id": "Vorgang"}),
        ({"claps": ["about 3", *COUNTS[1:]]}, {"score": "claps"}),
        ({"nr": range(100001, 100007)}, {}),
        ({"Kurz": TITLES}, {"title": "Kurz"}),
        ({"claps": COUNTS, "stars": STARS}, {"score": "claps"}),
        ({"Likes": [""] * 6, "Cheers": COUNTS}, {"score": "Cheers"}),
        ({"score": STARS, "claps": COUNTS}, {"score": "claps"}),
        ({"retweet": COUNTS, "like": COUNTS[::-1]}, {"retweets": "retweet"}),
        ({"stars": STARS, "price": COUNTS, "followers": COUNTS}, {}),
        ({"claps": COUNTS, "reads": COUNTS[::-1]}, {}),
        ({"features": VECTORS}, {"vector": "features"}),
        ({"place": [v[:2] for v in VECTORS], "ragged": [v[n:] for n, v in enumerate(VECTORS)]}, {}),
    ],
)
def test_values_fill_a_role_only_where_they_suit_it(columns, expected):
    assert taken({"body": BODIES} | columns) == {"text": "body"} | expected


def test_a_title_does_not_end_the_search_for_a_body():
    assert taken({"subject": TITLES, "Q4": BODIES}) == {"title": "subject", "text": "Q4"}


def test_a_longer_closing_note_is_not_the_text():
    assert taken({"Complaint": BODIES, "Closing words": ANSWERS}) == {"text": "Complaint"}


def test_where_rows_repeat_a_post_its_id_is_what_repeats_with_the_text():
    columns = {"ID": range(12), "body": BODIES * 2, "Imported": CODES * 2}
    assert taken(columns)["id"] == "Imported"
    assert taken({"ID": range(6), "body": BODIES, "Imported": CODES})["id"] == "ID"


def test_values_alone_add_no_label_or_count_to_an_item():
    columns = {"text": BODIES, "wer": HANDLES, "claps": COUNTS, "Vorgang": CODES}
    assert taken(columns, is_table=False) == {"text": "text"}


def test_the_note_names_each_unused_field_with_a_flag_that_takes_it():
    columns = {"message": BODIES, "source": ["phone"] * 6, "user": HANDLES, "answer": ANSWERS}
    columns |= {"likes": STARS, "claps": COUNTS, "date": TIMES, "due": TIMES[::-1]}
    data = table(columns)
    said = summarized(data, name="calls.csv").said
    assert said.count("calls.csv: ") == 1
    assert "user looks like a likelier author" in said
    flags = re.findall("looks like .*: --field '(.*)'", said)
    assert flags == ["text=answer", "source=user", "score=claps", "created_at=due"]
    read = summarized(data, *(f"--field={flag}" for flag in flags))
    expected = zip(ANSWERS, HANDLES, [max(n, 1) for n in COUNTS], TIMES[::-1], strict=True)
    assert read.values("text", "source", "weight", "created_at") == sorted(expected)


def test_a_file_with_an_items_own_names_gets_no_note():
    columns = {"id": CODES, "source": HANDLES, "created_at": TIMES, "text": BODIES}
    assert summarized(table(columns | {"retweets": COUNTS})).said == ""


@pytest.mark.parametrize(
    "data",
    [
        table({"Title": [""] * 6, "Keywords": ["bus"] * 6, "Date": TIMES}),
        json.dumps(rows({"id": CODES, "text": [" "] * 6})),
    ],
    ids=["a table", "JSON"],
)
def test_a_file_whose_texts_are_all_empty_is_refused(data, tmp_path):
    (tmp_path / "posts").write_text(data)
    result = CliRunner().invoke(sievestream, ["summarize", str(tmp_path / "posts")])
    assert "has no text to summarise" in str(result.exception)


def test_an_items_own_keywords_stand_in_for_its_empty_text():
    assert summarized("text,keywords\n,bus\n").values("keywords") == [(["bus"],)]
