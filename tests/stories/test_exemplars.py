"""`exemplars`: facility location on the sample, against brute force and through every route."""

import csv
import json
import pickle
from itertools import combinations
from math import e

import numpy as np
import pytest

from cluster import Cluster
from made_up_stories import posts_about
from reference import at, deletion
from sievestream import ItemError, Summarizer
from stack import cli

SIZES = [120, 60, 30, 10]
GROUP = np.repeat(np.arange(4), SIZES)


def points(length, shared=0):
    draw = np.random.default_rng(1)
    centres = draw.normal(size=(4, length)) + shared
    return centres[GROUP] + 0.05 * draw.normal(size=(len(GROUP), length))


def summarizer(records, **options):
    one = Summarizer(objective="exemplars", **options)
    one.extend(records)
    return one


def picks(records, **options):
    return summarizer(records, **options).summary().items


@pytest.mark.parametrize("seed", range(20))
def test_the_value_is_the_objective_and_near_the_best_by_brute_force(seed):
    draw = np.random.default_rng(seed)
    rows, weights, k = draw.normal(size=(11, 3)), draw.uniform(0.1, 9, 11), 1 + seed % 4
    squares = ((rows[:, None] - rows) ** 2).sum(axis=2)
    similarity = np.maximum(1 - squares / squares.mean(), 0)

    def value(chosen):
        return weights @ similarity[:, list(chosen)].max(axis=1)

    records = [{"id": n, "vector": rows[n], "weight": weights[n]} for n in range(11)]
    summary = summarizer(records, k=k).summary()
    assert summary.value == pytest.approx(value(int(pick.id) for pick in summary.items), rel=1e-4)
    assert summary.value >= (1 - 1 / e) * max(map(value, combinations(range(11), k)))
    assert summary.upper_bound is None


@pytest.mark.parametrize(("length", "shared"), [(4, 0), (4, 1e6), (384, 0), (384, 3)])
def test_each_group_gets_one_pick_that_stands_for_it(length, shared):
    one = summarizer(rows := points(length, shared), k=4)
    found = one.summary().items
    assert sorted((GROUP[pick.row], pick.posts) for pick in found) == list(enumerate(SIZES))
    of_group = {GROUP[pick.row]: pick.id for pick in found}
    assert one.assign(rows) == [of_group[group] for group in GROUP]


def test_the_first_few_of_many_picks_are_a_good_summary():
    assert {GROUP[pick.row] for pick in picks(points(64), k=100)[:4]} == {0, 1, 2, 3}


def test_there_are_k_picks_if_there_are_k_different_items():
    assert len({pick.id for pick in picks(points(64), k=200)}) == 200
    assert len(picks(np.tile(points(4)[:7], (5, 1)), k=20)) == 7
    assert len(picks(["Dam opens", "dam opens!", "", "?", "Dam opens"], k=9)) == 4


def test_texts_are_compared_by_their_words():
    found = picks(posts_about(ferry=30, bridge=20, comet=8), k=3)
    assert [(pick.text.split()[0], pick.posts) for pick in found] == [
        ("ferry", 30),
        ("bridge", 20),
        ("comet", 8),
    ]


def test_weights_and_age_count():
    light = [post | {"weight": 0.1} for post in posts_about(ferry=30)]
    assert picks(light + posts_about(comet=8), k=1)[0].text.startswith("comet")
    later = [post | {"created_at": at(7200)} for post in posts_about(comet=8)]
    [pick] = picks(posts_about(ferry=20) + later, k=1, half_life="1h")
    assert pick.text.startswith("comet")


def test_chosen_items_cover_their_groups_even_from_outside_a_small_sample(caplog):
    one = summarizer(rows := points(64), k=2, sample=60, chosen=[0, "130", "absent"])
    assert {GROUP[pick.row] for pick in one.summary().items} == {2, 3}
    assert set(one.assign(rows)[:180]) == {None}
    assert (
        "1 of the chosen ids have not come, and cover nothing. The first is 'absent'" in caplog.text
    )


@pytest.mark.parametrize(
    ("row", "cause"), [([0.0] * 4, "all zeros"), ([np.nan] * 4, "vector"), ([1.0] * 3, "3 numbers")]
)
def test_a_bad_vector_is_refused(row, cause):
    with pytest.raises(ItemError, match=cause):
        summarizer(points(4)).extend(np.array([row]))


def test_parts_merge_and_outlive_saving():
    records = [{"id": f"p{n}", "vector": row} for n, row in enumerate(points(64))]
    one, other = (summarizer(part, k=4) for part in (records[::2], records[1::2]))
    merged = pickle.loads(pickle.dumps(one.merge(other)))
    assert [p.id for p in merged.summary().items] == [p.id for p in picks(records, k=4)]


def test_the_service_replaces_a_deleted_pick_and_restarts():
    cluster = Cluster(objective="exemplars", k=2)
    cluster.publish("ap", *posts_about(ferry=9, bridge=5))
    first, _ = cluster.settle().items
    cluster.publish("ap", deletion(first.id))
    cluster.settle()
    cluster.restart()
    assert [pick.posts for pick in cluster.coordinator.current().items] == [8, 5]


def test_the_command_takes_chosen_ids_and_counts_every_row(tmp_path):
    np.save(path := tmp_path / "rows.npy", points(64))
    (chosen := tmp_path / "chosen.txt").write_text(f"\ufeff{path}:5\r\n\r\n")
    options = "--objective=exemplars", "--k=3", "--sample=100", "--chosen", chosen
    outputs = "--assign", tmp_path / "rows.csv", "--html", tmp_path / "rows.html"
    summary = json.loads(cli("summarize", path, *options, *outputs, "--json").stdout)
    assert sorted(pick["posts"] for pick in summary["items"]) == [10, 30, 60]
    with (tmp_path / "rows.csv").open() as file:
        given = [row["story"] for row in csv.DictReader(file)]
    assert [given.count(pick["id"]) for pick in summary["items"]] == [
        pick["posts"] for pick in summary["items"]
    ]


def test_long_work_shows_progress_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("sievestream.stories.exemplars._LONG_WORK", 10)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    summarizer = Summarizer(objective="exemplars", k=2)
    summarizer.extend(np.random.default_rng(0).normal(size=(30, 4)))
    assert len(summarizer.summary().items) == 2
    assert "Comparing items" in capsys.readouterr().err


def test_texts_with_no_words_can_be_picked():
    summarizer = Summarizer(objective="exemplars")
    summarizer.extend(["!!!"])
    assert [pick.text for pick in summarizer.summary().items] == ["!!!"]
