import json
import runpy
from pathlib import Path

import jsonschema
import pytest

from sievestream import ItemError, Summarizer, selectors
from sievestream.inputs.items import Checker, Origin
from sievestream.model.options import Options
from sievestream.model.summary import to_json

FOLDER = Path(__file__).parents[2] / "topics"
NOW = 1_700_000_000.0

GOOD = [
    {"id": 2**63 + 1, "text": "Dam opens", "retweets": 7, "created_at": "2021-07-05T08:22:51Z"},
    {"keywords": ["dam"], "weight": 0.5, "unknown": {"field": 1}},
    {"text": "", "id": None, "url": None, "vector": [1, 2.5]},
]
BAD = [
    ({"text": ["a"]}, "text is .*, not text"),
    ({"text": "a", "id": 1.5}, "id is 1.5, not text or an integer"),
    ({"text": "a", "id": ""}, "id has 0 characters"),
    ({"text": "a", "weight": -1}, "weight is -1, not a number from 0"),
    ({"text": "a", "weight": 1e300}, "not a number from 0 to 1e"),
    ({"text": "a", "retweets": True}, "retweets is True, not a number"),
    ({"id": 1, "deleted": "yes"}, "deleted is 'yes', not true or false"),
    ({"keywords": "dam"}, "not a list of words"),
    ({"text": "a", "vector": ["1"]}, "not a list of numbers"),
    ({"text": "a", "vector": []}, "vector has 0 numbers"),
    ([1], "not an object"),
]


def check(record, **options):
    checked = Options(**options)
    return (
        Checker(checked, selectors.load_objective(checked))
        .check(record, Origin("t:0:5", "t", NOW), NOW)
        .items[0]
    )


def schema(name):
    return jsonschema.Draft202012Validator(json.loads((FOLDER / name).read_text()))


def test_absent_fields_come_from_where_the_record_was():
    item = check({"text": "Dam opens"})
    assert (item.id, item.source, item.time, item.weight) == ("t:0:5", "t", NOW, 1)


def test_a_long_id_stays_exact_and_weight_wins_over_retweets():
    item = check(json.dumps(GOOD[0] | {"weight": 0}).encode())
    assert (item.id, item.weight, item.time) == (str(2**63 + 1), 0, 1625473371)


@pytest.mark.parametrize("record", GOOD)
def test_the_schema_and_the_service_accept_the_same_items(record):
    assert check(record).source == "t"
    assert schema("item.schema.json").is_valid(record)


@pytest.mark.parametrize(("record", "reason"), BAD)
def test_the_schema_and_the_service_refuse_the_same_items(record, reason):
    with pytest.raises(ItemError, match=reason):
        check(record, format="item")
    assert not schema("item.schema.json").is_valid(record)


def test_an_item_for_the_other_objective_says_which_option_to_change():
    with pytest.raises(ItemError, match="add --objective logdet"):
        check({"vector": [1]})
    with pytest.raises(ItemError, match="no vector"):
        check({"text": "a"}, objective="logdet")


def test_a_real_summary_fits_its_schema():
    summarizer = Summarizer()
    summarizer.extend(GOOD)
    summary = json.loads(to_json(summarizer.summary()))
    assert schema("summary.schema.json").is_valid(summary)
    assert len(summary["items"]) == 2


def test_the_files_in_topics_are_current():
    for name, text in runpy.run_path(str(FOLDER / "generate.py"))["files"]().items():
        assert (FOLDER / name).read_text() == text, "run `python topics/generate.py`"
