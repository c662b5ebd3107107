"""`/search`, `/periods`, and the table of periods."""

import json
from datetime import datetime

import pytest

from made_up_stories import posts_about
from reference import at
from sievestream.objectives.text.extract import language_for_page
from sievestream.web import periods
from stack import eventually
from summarising import summary_of


def table(*dates):
    times = [datetime.fromisoformat(f"{date}+00:00").timestamp() for date in dates]
    posts = [("a", time, 1) for time in times]
    return periods.table(["a"], (min(times), max(times)), posts, estimated=False)


@pytest.mark.parametrize(
    ("last", "unit", "start", "count"),
    [
        ("2024-01-31T10:40", "minute", "2024-01-31T10:30", 11),
        ("2024-02-01T03:00", "hour", "2024-01-31T10:00", 18),
        ("2024-02-10T00:00", "day", "2024-01-31T00:00", 11),
        ("2024-04-01T00:00", "week", "2024-01-29T00:00", 10),
        ("2025-02-01T00:00", "month", "2024-01-01T00:00", 14),
        ("2030-02-01T00:00", "year", "2024-01-01T00:00", 7),
    ],
)
def test_the_unit_suits_the_span(last, unit, start, count):
    found = table("2024-01-31T10:30:20", last)
    assert (found["unit"], found["periods"][0]["start"]) == (unit, f"{start}:00Z")
    assert [row["posts"] for row in found["rows"]] == [[1, *[0] * (count - 2), 1], [0] * count]


def test_a_part_of_a_period_is_compared_by_its_rate():
    found = table("2024-03-01T00:00", *["2024-03-02T09:00"] * 4, *["2024-03-03T06:00"] * 2)
    assert [period["share"] for period in found["periods"]] == pytest.approx([1, 1, 0.25], abs=1e-3)
    assert found["rows"][0]["changes"] == [None, 3, 1]


def test_a_bare_date_fills_its_day():
    found = table("2024-03-01T00:00", "2024-03-05T00:00")
    assert {period["share"] for period in found["periods"]} == {1}


@pytest.mark.parametrize(
    "dates", [["2024-03-01T08:00"], ["0001-01-01T00:00", "9999-12-31T23:00"], ["9999-12-31T23:59"]]
)
def test_one_moment_and_all_of_time_have_no_periods(dates):
    assert table(*dates)["periods"] == []


def test_all_stories_share_one_time_axis():
    posts = posts_about(ferry=5) + [p | {"created_at": at(9000)} for p in posts_about(comet=3)]
    ferry, comet = (pick.activity for pick in summary_of(posts, objective="stories").items)
    assert (ferry.start, ferry.step) == (comet.start, comet.step)
    assert (ferry.posts[0], comet.posts[-1], len(ferry.posts)) == (5, 3, len(comet.posts))


@pytest.mark.parametrize(
    ("text", "given", "language"),
    [
        ("梅雨とは何季の一種か", None, "ja"),
        ("洪水导致港口大桥关闭", None, "zh"),
        ("Der Hund ist nicht da und bellt", None, "de"),
        ("Olá", "Portuguese", "pt"),
        (None, "en", None),
    ],
)
def test_a_text_has_its_language(text, given, language):
    assert language_for_page(text, given) == language


def test_the_service_searches_and_counts_its_sample(stack):
    lone = {"id": "lone", "text": "Otters seen by a Ferryman", "created_at": at(600)}
    posts = [post | {"team": "red"} for post in (*posts_about(ferry=130, bridge=5), lone)]
    stack.create("source.wire")
    stack.send("source.wire", *posts, {"id": "b", "text": "Ferry ahoy", "team": "blue"})
    service = stack.run("all", "--objective", "stories", "--k", "2", "--group-by", "team")

    def get(path):
        return json.loads(service.get(f"/{path}")[1])

    service.ready()
    stack.summary(seen=137)
    eventually(lambda: get("search?q=union&group=red")["posts"][0]["story"])
    found = get("search?q=FERRY&group=red")
    assert (found["found"], found["searched"], len(found["posts"])) == (131, 136, 100)
    assert (found["posts"][0]["id"], found["posts"][0]["story"]) == ("lone", None)
    assert [post["id"] for post in get("search?outside=true&group=red")["posts"]] == ["lone"]
    assert get("search?q=ferry+ahoy&group=blue")["found"] == 1
    assert get(f"story?id={found['posts'][1]['story']}")["found"] == 130
    assert [sum(row["posts"]) for row in get("periods?group=red")["rows"]] == [130, 5, 1]
    assert service.get("/search?q=+")[0] == 400
    assert service.get("/search?q=ferry&group=green")[0] == 404
