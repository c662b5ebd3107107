"""From a sample to its stories, on made-up posts."""

import json
from itertools import count, islice
from math import isfinite
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

from sievestream.demo.feed.news import StoryKind, made_up_news
from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.protocol.messages import Answer
from sievestream.stories import choosing, likeness, words
from sievestream.stories.clustering import Clustering
from sievestream.stories.names import Names
from sievestream.stories.sample import Posts
from sievestream.stories.selector import CoordinatorSample
from sievestream.stories.shown import Shown

HOUR = 3600


class Feed:
    """Made-up posts in made-up words. An id starts with the name of its story."""

    def __init__(self, seed=0):
        self.draw, self.items, self._ids, self._facts = Random(seed), [], count(), {}
        self._common = self.words(3000)

    def words(self, n):
        return ["".join(self.draw.choices("bcdfghklmnprtvz", k=8)) for _ in range(n)]

    def post(self, name, text, source=None, time=0.0):
        n = next(self._ids)
        self.items.append(Item(f"{name}-{n}", source or f"voice{n}", time, text=text))

    def story(self, name, posts, **fields):
        facts = self._facts.setdefault(name, self.words(9))
        for _ in range(posts):
            self.post(name, " ".join(self.draw.sample(facts, 6) + self.words(2)), **fields)
        return self

    def stories(self, *sizes, **fields):
        for n, size in enumerate(sizes):
            self.story(f"s{n}", size, **fields)
        return self

    def noise(self, posts):
        odds = np.cumsum(1 / np.arange(20, 20 + len(self._common))).tolist()
        for _ in range(posts):
            drawn = self.draw.choices(self._common, cum_weights=odds, k=self.draw.randint(4, 25))
            self.post("noise", " ".join(drawn))
        return self


def texts(*said, lang=None):
    return [Item(str(n), f"voice{n}", 0, text=text, lang=lang) for n, text in enumerate(said)]


def following(k, **options):
    """A function from all the posts so far to their stories, which remembers its last choice."""
    summary = CoordinatorSample(Options(objective="stories", k=k, **options), None, 0)

    def choose_again(items):
        items = list(items)
        summary.withdraw({item.id for item in set(summary.items.values()) - set(items)})
        summary.open({"": Answer.of_all(None, items)}, set())
        summary.choose(wait=True)
        return summary.picks()[0]

    return choose_again


def choose(items, k=20, **options):
    return following(k, **options)(items)


def names(stories):
    return [story.id.split("-")[0] for story in stories]


def sizes(stories):
    return [story.similar for story in stories]


@pytest.mark.parametrize("source", [None, "desk"])
@pytest.mark.parametrize("posts", [(300, 120, 40, 15, 6), (200, 100), (5, 3, 2)])
def test_each_story_is_told_once_with_its_exact_size(posts, source):
    stories = choose(Feed().stories(*posts, source=source).items)
    assert names(stories) == [f"s{n}" for n in range(len(posts))]
    assert sizes(stories) == list(posts)


def test_a_sample_estimates_the_size_of_large_stories():
    posts = (2000, 1000, 400)
    stories = choose(Feed().stories(*posts).noise(16_600).items, 3)
    assert sizes(stories) == pytest.approx(posts, rel=0.3)


def test_stories_stand_out_from_nine_times_as_much_noise():
    stories = choose(Feed().stories(80, 50, 30, 20, 20).noise(1800).items, 5)
    assert sorted(names(stories)) == ["s0", "s1", "s2", "s3", "s4"]


@pytest.mark.parametrize("posts", [0, 1, 2, 5, 30])
def test_unrelated_posts_all_show(posts):
    feed = Feed()
    stories = choose(texts(*(" ".join(feed.words(6)) for _ in range(posts))))
    assert sizes(stories) == [1] * min(posts, 20)


@pytest.mark.parametrize(
    ("lang", "said"),
    [
        (None, ["Floods close the harbour bridge", "Harbour bridge closed as river is flooding"]),
        ("es", ["Inundaciones cierran los puentes", "Una inundación cierra el puente del puerto"]),
        ("zh", ["洪水导致港口大桥关闭", "港口大桥因洪水暂时关闭"]),
        ("not a language", ["Flood shuts harbour bridge", "Harbour bridge under flood water"]),
    ],
)
def test_two_tellings_among_four_posts_are_one_story(lang, said):
    stories = choose(texts(*said, "Comet seen at dawn", "Bakers strike over pay", lang=lang))
    assert sizes(stories) == [2, 1, 1]
    assert {post.id for post in (stories[0], *stories[0].also)} == {"0", "1"}


def test_given_keywords_take_the_place_of_the_text():
    items = [Item(t, t, 0, text=t, keywords=("harbour", "flood")) for t in ("comet", "bakers")]
    assert sizes(choose(items)) == [2]


@pytest.mark.parametrize("mass", [0.0, 5e-324, 1.0, 1e150])
@pytest.mark.parametrize(
    ("said", "told"),
    [(["", None, "🙂", "🙂", "🚢"], 2), ([""] * 15, 0), (["", "comet seen"] * 8, 1)],
)
def test_empty_texts_and_extreme_masses_give_sound_figures(said, told, mass):
    items = [item.weighing(mass) for item in texts(*said)]
    posts = Posts(items, np.zeros(len(items)), np.ones(len(items)))
    options, former = Options(objective="stories", k=3), [-1] * len(items)
    clusters = Clustering(posts._replace(past=posts), words.PostReader(), options, former)
    stories = choosing.choose(clusters, Names(), Shown(), options)
    gains = [story.gain for story in stories]
    assert all(isfinite(gain) and gain >= 0 for gain in gains)
    assert gains == sorted(gains, reverse=True)
    assert sizes(stories) == [1] * told


def test_other_tellings_come_from_other_sources():
    feed = Feed().story("s0", 12, source="desk").story("s0", 3).story("s1", 4)
    first = choose(feed.items)[0]
    assert len({post.source for post in (first, *first.also)}) == 4


@pytest.mark.parametrize(
    "template",
    [
        "Win a free phone today, claim prize number {number}",
        "Win a free {word} today, claim your prize",
        "Win a free {word} today, claim prize number {number}",
        "Station reading {number}",
    ],
)
def test_hashtags_a_long_post_and_a_template_take_one_slot_between_them(template):
    feed = Feed().stories(*range(6, 18)).noise(300)
    blanks = feed.words(40)
    for _ in range(10):
        feed.post("junk", " ".join(f"#{word}" for word in feed.words(31)))
    feed.post("junk", " ".join(feed.words(4000)))
    for n in range(3000):
        feed.post("junk", template.format(number=n, word=feed.draw.choice(blanks)), "bot")
    assert names(choose(feed.items, 10)).count("junk") <= 1


def test_a_crowd_is_thinned_to_the_work_allowed_and_still_counted(monkeypatch):
    monkeypatch.setattr(likeness, "_WORK", 200_000)
    assert sizes(choose(Feed().stories(400, 300, 10).items)) == [400, 300, 10]


def test_trending_leaves_out_what_is_always_said():
    feed = Feed()
    for hour in range(100):
        feed.story("greeting", 15, time=hour * HOUR).story("weather", 10, time=hour * HOUR)
    feed.story("news", 25, time=99 * HOUR)
    assert names(choose(feed.items, 1, half_life="5h")) == ["greeting"]
    trending = choose(feed.items, 1, half_life="5h", trending=True)
    assert names(trending) == ["news"]


def test_embeddings_join_tellings_that_share_no_word():
    items = texts("Floods close bridge", "Crossing shut by high water", "Comet seen", "Comet seen")
    vectors = [bytes([100, 0, 0]), bytes([80, 60, 0]), bytes([0, 0, 100]), None]
    embedded = [replace(item, direction=one) for item, one in zip(items, vectors, strict=True)]
    assert sizes(choose(items)) == [2, 1, 1]
    assert sizes(choose(embedded)) == [2, 2]


def test_picks_hold_still_in_a_steady_stream():
    feed, choose_again = Feed().stories(*[40] * 8), following(5)
    shown = {story.id for story in choose_again(feed.items)}
    for _ in range(10):
        feed.stories(*(feed.draw.randint(3, 5) for _ in range(8))).noise(20)
        assert {story.id for story in choose_again(feed.items)} == shown


def test_a_shown_story_gives_way_to_a_clearly_larger_one():
    feed, choose_again = Feed().stories(20, 10), following(1)
    assert names(choose_again(feed.items)) == ["s0"]
    assert names(choose_again(feed.story("s1", 30).items)) == ["s1"]


def test_a_post_is_read_once_unless_its_text_changes(monkeypatch):
    read, choose_again = [], following(5)
    monkeypatch.setattr(words, "read", lambda text, _: (read.append(text) or (text,), "en"))
    for said in (["flood", "comet"], ["flood", "strike"], ["flood"], ["flood", "strike"]):
        choose_again(texts(*said))
    assert read.count("flood") == 1
    assert set(read) == {"flood", "comet", "strike"}


def test_no_kind_of_story_repeats_in_the_made_up_news(monkeypatch):
    kinds, tell = {}, StoryKind.tell

    def noting(kind, rng, times):
        told = tell(kind, rng, times)
        kinds.update(dict.fromkeys(told, kind.templates[0]))
        return told

    monkeypatch.setattr(StoryKind, "tell", noting)
    posts = islice(made_up_news(start=0, interval=1), 2500)
    items = {p["id"]: Item(p["id"], p["source"], 0, p["retweets"], p["text"]) for p in posts}
    assert len({kinds[items[story.id].text] for story in choose(items.values())}) == 20


def test_a_real_day_without_counts_leads_with_its_story(shared):
    with (shared / "data" / "news-2021.jsonl").open(encoding="utf-8") as lines:
        day = [json.loads(line) for line in lines if '"2021-06-29T' in line]
    items = {p["id"]: Item(p["id"], p["source"], 0, text=p["text"]) for p in day}
    told = [items[story.id].text for story in choose(items.values())]
    assert "Zuma" in told[0]
    assert len(set(told)) == 20
