import copy
import pickle
from pathlib import Path
from random import Random

import pytest
from msgspec import structs

import reference
from reference import additive, at, deletion, ids
from sievestream import Summarizer
from sievestream.library import record_stream, saved
from sievestream.model.errors import StateError

WORDS = [f"w{n}" for n in range(80)]
OPTIONS = [
    {},
    {"plain": True, "buffer": 20},
    {"buffer": 10, "half_life": "5m"},
    {"objective": "coverage", "window": "10m", "group_by": "source"},
    {"objective": "logdet"},
    {"objective": "logdet", "bandwidth": "auto", "buffer": 30},
    {"objective": "stories", "sample": 60, "half_life": "10m", "trending": True},
]


def stream(count=400):
    random = Random(5)
    posts = reference.random_posts(random, count, WORDS)
    posts = [
        p | {"created_at": at(4 * n), "text": " ".join(p["keywords"])} for n, p in enumerate(posts)
    ]
    heavier = [post | {"weight": 3 * post["weight"]} for post in random.sample(posts, 20)]
    for record in [*heavier, *(deletion(post["id"]) for post in random.sample(posts, 8))]:
        posts.insert(random.randrange(len(posts)), record)
    return posts


def outcome(summarizer):
    return [
        (
            s.group,
            s.window,
            [i.id for i in s.items],
            pytest.approx(s.value),
            s.stats.seen,
            s.stats.batches,
        )
        for s in summarizer.summaries()
    ]


@pytest.mark.parametrize("cut", [0, 7, 100, 233])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_saving_and_loading_half_way_changes_nothing(tmp_path, monkeypatch, options, cut):
    monkeypatch.setattr(record_stream, "CHUNK", 50)
    posts, whole, first = stream(), Summarizer(k=4, **options), Summarizer(k=4, **options)
    whole.extend(posts)
    first.extend(posts[:cut])
    first.save(tmp_path / "half")
    expected = outcome(whole)
    for rest in (Summarizer.load(str(tmp_path / "half")), pickle.loads(pickle.dumps(first)), first):
        rest.extend(posts[cut:])
        assert outcome(rest) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["half"]


def test_rows_and_changes_are_numbered_on_after_loading():
    first = Summarizer(k=2)
    first.extend(["Ferry strike ends"])
    first.summary()
    second = copy.deepcopy(first)
    second.extend(["Bridge reopens"])
    summary = second.summary()
    assert ([item.row for item in summary.items], summary.entered) == ([0, 1], ["1"])
    assert (summary.sequence, first.summary().stats.seen) == (2, 1)


def test_a_file_never_names_the_code_that_is_run(tmp_path):
    summarizer = Summarizer(k=1, objective=reference.keywords_again)
    summarizer.extend([additive("dam", 2), additive("fair", 1)])
    summarizer.save(path := tmp_path / "own")
    with pytest.raises(ValueError, match="Pass that as objective="):
        Summarizer.load(path)
    for objective in (reference.keywords_again, "reference:keywords_again"):
        assert ids(Summarizer.load(path, objective).summary()) == {"dam"}
    assert ids(pickle.loads(pickle.dumps(summarizer)).summary()) == {"dam"}


def test_the_other_algorithms_can_be_pickled_and_say_that_they_cannot_be_saved(tmp_path):
    summarizer = Summarizer(k=1, algorithm="sieve++")
    summarizer.add(additive("dam", 2))
    assert ids(pickle.loads(pickle.dumps(summarizer)).summary()) == {"dam"}
    with pytest.raises(ValueError, match=r"sieve\+\+ cannot be saved"):
        summarizer.save(tmp_path / "other")


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda data: b"", "not a file that Summarizer.save wrote"),
        (lambda data: data[:-1], "damaged or cut short"),
        (lambda data: data.replace(b"dam", b"dum"), "damaged or cut short"),
        (lambda data: saved.encode(structs.replace(saved.decode(data), format=99)), "format 99"),
    ],
)
def test_a_file_that_cannot_be_loaded_says_why(tmp_path, harm, cause):
    summarizer = Summarizer()
    summarizer.add(additive("dam", 2))
    summarizer.save(path := tmp_path / "saved")
    path.write_bytes(harm(path.read_bytes()))
    with pytest.raises(StateError, match=f"cannot load .*saved: .*{cause}"):
        Summarizer.load(path)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere/saved'"):
        Summarizer().save(tmp_path / "nowhere" / "saved")


def test_a_file_of_format_2_loads_whole():
    """It was saved after 233 records of this stream, in chunks of 50."""
    summarizer = Summarizer.load(Path(__file__).parents[1] / "fixtures" / "saved-2.bin")
    posts = stream()
    summarizer.extend(posts[233:])
    summaries = summarizer.summaries()
    assert [(s.group, s.stats.seen) for s in summaries] == [(f"s{n}", len(posts)) for n in range(3)]
    for summary in summaries:
        own = [post for post in reference.standing(posts) if post["source"] == summary.group]
        assert summary.value >= 0.99 * reference.greedy_value(own, 4)


def test_a_pickle_that_took_plain_dicts_unfiltered_applies_its_words():
    summarizer = Summarizer(algorithm="sieve", words="ferry")
    summarizer._stream._takes_plain = True  # As 0.3.0 stored it.
    summarizer = pickle.loads(pickle.dumps(summarizer))
    summarizer.extend([{"text": "Ferry strike ends"}, {"text": "Bridge reopens"}])
    assert [pick.text for pick in summarizer.summary().items] == ["Ferry strike ends"]


def test_a_pickled_summary_that_lacks_newer_fields_can_be_printed():
    summary = Summarizer().summary()
    del vars(summary)["posts"]
    assert str(pickle.loads(pickle.dumps(summary))) == str(Summarizer().summary())
