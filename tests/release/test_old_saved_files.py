"""What the library of release 0.2.0 saved or pickled opens whole, and the stream goes on."""

import pickle

import pytest

from reference import at, ids, keywords_again
from sievestream import Summarizer

from .comparing import assert_same, shown

OF_POSTS = ["defaults", "groups", "windows", "stories", "stories-trending", "own-objective"]
NAMES = [*OF_POSTS, "rows"]
OBJECTIVES = {"own-objective": keywords_again}
SCOOP = {"id": "scoop", "created_at": at(3 * 86400 - 60), "text": "Whale sings", "retweets": 10**7}


@pytest.fixture(params=["file", "pickle"])
def load(request, recording):
    def load(name):
        if request.param == "pickle":
            return pickle.loads(recording("0.2.0", f"saved/{name}.pickle").read_bytes())
        path = recording("0.2.0", f"saved/{name}.sievestream")
        return Summarizer.load(path, objective=OBJECTIVES.get(name))

    return load


@pytest.fixture
def saved(recorded):
    return recorded("0.2.0", "saved")


def summaries(summarizer):
    return [summary.model_dump(mode="json") for summary in summarizer.summaries()]


def assert_as_recorded(summarizer, recorded):
    """The last records are summarised only now, so what that costs may differ."""
    for summary, old in zip(summaries(summarizer), recorded["summaries"], strict=True):
        assert_same(summary, old, but=["stats"])
        counts = ["seen", "rejected", *(["stored"] if old["objective"] == "stories" else [])]
        assert all(summary["stats"][name] == old["stats"][name] for name in counts)


@pytest.mark.parametrize("name", NAMES)
def test_the_summaries_are_those_that_the_release_went_on_to_give(load, saved, name):
    assert_as_recorded(load(name), saved[name])


@pytest.mark.parametrize("name", NAMES)
def test_it_can_be_saved_and_pickled_again(load, saved, name, tmp_path):
    pickle.loads(pickle.dumps(load(name))).save(tmp_path / "again")
    assert_as_recorded(Summarizer.load(tmp_path / "again", OBJECTIVES.get(name)), saved[name])


@pytest.mark.parametrize("name", OF_POSTS)
def test_ids_that_were_deleted_stay_out(load, saved, name):
    summarizer = load(name)
    before = summarizer.summary().stats
    deleted = [change["id"] for change in saved[name]["changes"] if change.get("deleted")]
    summarizer.extend(SCOOP | {"id": item_id} for item_id in deleted)
    for summary in summaries(summarizer):
        assert shown(summary).keys().isdisjoint(deleted)
    stats = summarizer.summary().stats
    assert (stats.seen, stats.stored) == (before.seen + 2, before.stored)


@pytest.mark.parametrize("name", ["defaults", "groups", "windows", "own-objective"])
def test_a_new_post_enters(load, name):
    summarizer = load(name)
    summarizer.add(SCOOP)
    assert "scoop" in ids(summarizer.summary())


def test_the_rows_numbers_go_on(load):
    summarizer = load("rows")
    summarizer.extend([[50, 50, 50], [-50, -50, -50]])
    assert {(pick.id, pick.row) for pick in summarizer.summary().items} & {("48", 48), ("49", 49)}


def test_it_merges_with_a_part_that_is_made_now(load, saved):
    part = Summarizer(k=4, objective="stories")
    part.extend(
        SCOOP
        | {"id": f"whale-{n}", "source": f"wire{n}", "retweets": 1}
        | {"text": f"Humpback whale sings beside lighthouse, {n + 100} listen"}
        for n in range(20)
    )
    [old], summary = saved["stories"]["summaries"], load("stories").merge(part).summary()
    assert summary.stats.seen == old["stats"]["seen"] + 20
    assert summary.stats.stored == old["stats"]["stored"] + 20
    assert {pick.id.partition("-")[0] for pick in summary.items} >= {"whale", "ferry"}
