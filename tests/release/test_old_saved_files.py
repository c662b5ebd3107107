"""What the library of a release saved or pickled opens whole, and the stream goes on."""

import pickle
from itertools import product

import pytest

from made_up_stories import posts_about
from reference import at, ids, keywords_again
from sievestream import Summarizer

from .comparing import SINCE_0_2, assert_counted, assert_same, shown, story_names
from .test_old_library import ALGORITHMS

OF_POSTS = ["defaults", "groups", "windows", "stories", "stories-trending", "own-objective"]
FILES = [*product(SINCE_0_2, [*OF_POSTS, "rows"])]
FILES += [("0.3.0", "stories-vectors")]
OBJECTIVES = {"own-objective": keywords_again}
SCOOP = {"id": "scoop", "created_at": at(3 * 86400 - 60), "text": "Whale sings", "retweets": 10**7}


@pytest.fixture(params=SINCE_0_2)
def release(request):
    return request.param


@pytest.fixture(params=["file", "pickle"])
def load(request, recording, release):
    def load(name):
        if request.param == "pickle":
            return pickle.loads(recording(release, f"saved/{name}.pickle").read_bytes())
        path = recording(release, f"saved/{name}.sievestream")
        return Summarizer.load(path, objective=OBJECTIVES.get(name))

    return load


@pytest.fixture
def saved(recorded, release):
    return recorded(release, "saved")


def summaries(summarizer):
    return [summary.model_dump(mode="json") for summary in summarizer.summaries()]


def assert_as_recorded(summarizer, recorded):
    """The last records are summarised only now, so what that costs may differ."""
    for summary, old in zip(summaries(summarizer), recorded["summaries"], strict=True):
        assert_same(summary, old, but=["stats"])
        counts = ["seen", "rejected", *(["stored"] if old["objective"] == "stories" else [])]
        assert all(summary["stats"][name] == old["stats"][name] for name in counts)


@pytest.mark.parametrize(("release", "name"), FILES)
def test_the_summaries_are_those_that_the_release_went_on_to_give(load, saved, name):
    assert_as_recorded(load(name), saved[name])


@pytest.mark.parametrize(("release", "name"), FILES)
def test_it_can_be_saved_and_pickled_again(load, saved, name, tmp_path):
    pickle.loads(pickle.dumps(load(name))).save(tmp_path / "again")
    assert_as_recorded(Summarizer.load(tmp_path / "again", OBJECTIVES.get(name)), saved[name])


@pytest.mark.parametrize("name", ["stories", "stories-trending"])
def test_stories_get_counts(load, name):
    assert_counted(load(name).summary().model_dump(mode="json"))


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


@pytest.mark.parametrize("release", ["0.3.0"])
def test_each_window_keeps_its_posts_and_the_newest_its_stories(load, saved):
    found, old = summaries(load("stories-windows")), saved["stories-windows"]["summaries"]
    assert [summary["window"] for summary in found] == [summary["window"] for summary in old]
    assert all(summary["items"] for summary in found)
    assert_same(found[-1], old[-1], but=["stats"])
    assert found[-1]["stats"]["stored"] == old[-1]["stats"]["stored"]


@pytest.mark.parametrize("release", ["0.3.0"])
def test_a_post_is_assigned_to_a_story_by_the_name_that_the_release_gave(load, saved):
    names = story_names(saved["stories"]["summaries"][0])
    posts = [post | {"id": f"{post['id']}b"} for post in posts_about(ferry=2, bridge=2, comet=2)]
    expected = [names[post["id"].partition("-")[0]] for post in posts]
    assert load("stories").assign([*posts, SCOOP]) == [*expected, None]


@pytest.mark.parametrize("algorithm", [name for name in ALGORITHMS if name != "batch-sieve++"])
def test_a_pickle_of_another_algorithm_goes_on_as_in_the_release(recording, recorded, algorithm):
    old = recorded("0.3.0", "algorithms")[algorithm]
    pickled = recording("0.3.0", f"saved/{algorithm}.pickle").read_bytes()
    untouched, continued = pickle.loads(pickled), pickle.loads(pickled)
    continued.extend(old["later"])
    continued = pickle.loads(pickle.dumps(continued))
    for summarizer, summary in zip([untouched, continued], old["summaries"], strict=True):
        assert_as_recorded(summarizer, {"summaries": [summary]})
