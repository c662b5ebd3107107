"""`Summarizer.assign` and `summarize --assign`."""

import csv
import json
import pickle
from random import Random

import numpy as np
import pandas as pd
import pytest

from made_up_stories import STORIES, posts_about
from reference import at, deletion
from sievestream import Summarizer
from summarize_command import summarized


def summarizer(posts, k=2, **options):
    one = Summarizer(objective="stories", k=k, **options)
    one.extend(posts)
    return one


def as_lines(posts):
    return "".join(json.dumps(post) + "\n" for post in posts)


def test_posts_outside_the_sample_get_their_story_and_others_none():
    posts = posts_about(ferry=200, bridge=120, comet=60)
    one = summarizer(posts, sample=60)
    found = one.assign(posts)
    names = {pick.id.partition("-")[0]: pick.story for pick in one.summary().items}
    assert names.keys() == {"ferry", "bridge"}
    assert found == [names.get(post["id"].partition("-")[0]) for post in posts]


@pytest.mark.parametrize("kind", [list, iter, pd.Series, lambda t: pd.DataFrame({"text": t})])
def test_it_takes_what_extend_takes_and_changes_nothing(kind):
    one = summarizer(posts_about(ferry=9, bridge=5))
    ferry, bridge = one.summary().items
    saved = pickle.dumps(one)
    texts = [STORIES["bridge"], None, "Bakers want more pay", STORIES["ferry"]]
    assert one.assign(kind(texts)) == [bridge.story, None, None, ferry.story]
    assert pickle.dumps(one) == saved


def test_an_item_is_looked_for_in_its_own_window_and_group():
    places = [{"team": team, "created_at": at(time)} for time in (0, 3600) for team in "ab"]
    posts = [place | {"id": n, "text": STORIES["ferry"]} for n, place in enumerate(places)]
    one = summarizer(posts, window="1h", group_by="team")
    others = [posts[0] | {"team": "c"}, posts[0] | {"created_at": at(9000)}]
    names = [summary.items[0].story for summary in one.summaries()]
    assert one.assign(posts + others) == [*names, None, None]
    assert len(one.summaries()) == 4


def test_items_with_only_a_vector_are_assigned_by_it():
    random, centres = np.random.default_rng(0), np.eye(32)[:3]
    points = [centre + random.normal(0, 0.05, 32) for centre in centres[:2] for _ in range(40)]
    one = summarizer([{"id": n, "vector": point} for n, point in enumerate(points)])
    names = {int(pick.id) // 40: pick.story for pick in one.summary().items}
    assert one.assign([{"vector": centre} for centre in centres]) == [names[0], names[1], None]


def test_an_empty_summary_has_no_stories_and_other_objectives_refuse():
    assert summarizer([]).assign(["ferry"]) == [None]
    with pytest.raises(ValueError, match='objective="stories"'):
        Summarizer().assign(["ferry"])


@pytest.mark.parametrize("name", ["posts.jsonl", "-"])
def test_the_command_writes_a_row_for_each_post_and_no_formula(tmp_path, name):
    posts = [*posts_about(ferry=9), {"id": "=1+1", "text": "Bakers want more pay"}]
    (path := tmp_path / "out.csv").write_text("old\n")
    flags = "--objective", "stories", "--k", "1", "--assign", str(path)
    [pick] = summarized(as_lines(posts), *flags, name=name).items
    assert list(csv.reader(path.read_text().splitlines())) == [
        ["id", "story", "label"],
        *([post["id"], pick["story"], pick["label"]] for post in posts[:-1]),
        ["'=1+1", "", ""],
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--assign", "out.csv"], "goes with --objective stories"),
        (["--objective", "stories", "--assign", "-"], "Give --assign a file's name"),
        (["--objective", "stories", "--assign", "no/such/out.csv"], "cannot write no/such"),
    ],
)
def test_the_command_refuses_before_it_reads(flags, cause):
    read = summarized(as_lines(posts_about(ferry=2)), *flags)
    assert cause in read.said
    assert not read.items


def worded(random, n):
    """Stories that share words, and posts between them, so that some are hard to place."""
    subjects = [words.split() for words in STORIES.values()]
    words = random.sample(subjects[n % 3], random.randint(1, 4))
    others = [*random.choice(subjects), "bakers", "chess", "tulips", "opera", "glacier"]
    return {"text": " ".join(words + random.sample(others, 2))}


def logged(random, n):
    forms = ["INFO Sent parcel {} to depot {}", "INFO Weighed {} g on scale {}", "WARN Belt {} jam"]
    if n % 20 == 0:
        return worded(random, n)
    return {"text": forms[n % 3].format(random.randrange(999), random.randrange(99))}


def linked(random, n):
    link = f" https://example.org/news/{random.randrange(8)}"
    return {"text": worded(random, n)["text"] + link * (n % 4 == 0)}


def with_vector(random, n):
    return {"vector": [(i == n % 4) + random.gauss(0, 0.25) for i in range(16)]}


def of_any_kind(random, n):
    return random.choice([worded, logged, linked, with_vector])(random, n)


def assert_counts_agree(one, posts):
    stories, summary = one.assign(posts), one.summary()
    assert (summary.posts, summary.estimated) == (len(posts), False)
    assert summary.items
    for pick in summary.items:
        given = [post for post, story in zip(posts, stories, strict=True) if story == pick.story]
        listed = [o.post for o in one._stream.sampled(summary) if o.story == pick.story]
        assert pick.posts == pick.similar == sum(pick.activity.posts) == len(given)
        assert sorted(post.id for post in listed) == sorted(post["id"] for post in given)
        assert pick.sources == len({post["source"] for post in given})


@pytest.mark.parametrize(
    ("kind", "trending"),
    [
        (worded, False),
        (worded, True),
        (logged, False),
        (linked, False),
        (with_vector, False),
        (of_any_kind, False),
    ],
)
def test_all_counts_agree_through_new_posts_deletions_and_saving(tmp_path, kind, trending):
    random = Random(0)
    posts = [
        {"id": str(n), "source": f"desk{n % 23}", "created_at": at(n)} | kind(random, n)
        for n in range(120)
    ]
    one = summarizer([], k=3, trending=trending)
    for end in (40, 80, 120):
        one.extend(posts[end - 40 : end])
        assert_counts_agree(one, posts[:end])

    gone = {pick.id for pick in one.summary().items} | {post["id"] for post in posts[::7]}
    one.extend(map(deletion, sorted(gone)))
    posts = [post for post in posts if post["id"] not in gone]
    assert_counts_agree(one, posts)

    one.save(tmp_path / "saved")
    for copy in (Summarizer.load(tmp_path / "saved"), pickle.loads(pickle.dumps(one))):
        assert_counts_agree(copy, posts)
        assert copy.assign(posts) == one.assign(posts)
