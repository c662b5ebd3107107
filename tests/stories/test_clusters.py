"""Which posts are one story: links, logs, and posts that say nothing. All are made up."""

from random import Random

import pytest

from sievestream import Summarizer
from sievestream.model.chunk import most_keywords
from sievestream.objectives.text.extract import extract, fewer_keywords

UNRELATED = ["Volcano wakes", "Senate passes budget", "Tenor cancels tour", "Wheat prices climb"]


def picks(posts, **options):
    """Posts are texts or dicts. Each has a source of its own unless it names one."""
    summarizer = Summarizer(k=10, objective="stories", **options)
    posts = [{"text": post} if isinstance(post, str) else post for post in posts]
    summarizer.extend([{"id": str(n), "source": f"voice{n}"} | p for n, p in enumerate(posts)])
    return summarizer.summary().items


def sizes(posts, **options):
    return sorted((pick.similar for pick in picks(posts, **options)), reverse=True)


@pytest.mark.parametrize("more", ["", " 🚢"])
@pytest.mark.parametrize(
    "link",
    [
        "https://wire.example/article/ferry",
        "wire.example/article/ferr...",
        "wire.example/article/ferr…",
        "(News.Wire.example/a?b=cde)",
        "...example.co.uk/news",
        "example.com",
    ],
)
def test_a_link_is_never_words(link, more):
    text = f"Ferry strike {link}{more}"
    assert extract(text, "en") == ("ferry", "strike")
    assert min(fewer_keywords(text), most_keywords(text)) >= 2


def test_names_that_look_like_links_stay_words():
    found = extract("Booking.com drops Node.js/React in U.S./China deal", "en")
    assert {"booking", "node", "react", "china"} <= set(found)


def test_the_mark_for_a_long_vowel_is_no_keyword():
    assert extract("すごーーい東京ー コーヒー", "ja") == ("東京", "コーヒー")


@pytest.mark.parametrize("trending", [False, True])
def test_posts_that_share_a_link_are_one_story(trending):
    posts = [
        "Volcano wakes https://www.wire.example/a/17?utm_source=feed",
        "Goodness, look (wire.example/a/17).",
        {"text": "Ash grounds flights", "url": "http://wire.example/a/17/#top"},
        "Tenor cancels tour wire.example/a/17?page=2",
    ]
    assert sizes(posts, trending=trending) == [3, 1]


def test_a_post_that_only_a_link_brings_to_a_story_does_not_show_it():
    ferry = ["Ferry strike ends", "Ferry crews end strike", "Strike over, ferry sails"]
    ferry += ["Ferry strike settled", "Ferry strike pay deal wire.example/live/1"]
    volcano = "Volcano wakes, ash cloud grounds flights across northern islands overnight"
    shown = picks([*ferry, volcano, f"{volcano} wire.example/live/1", *UNRELATED[1:]])
    assert shown[0].similar == 6
    assert "ferry" in shown[0].text.lower()


@pytest.mark.parametrize(
    "link", ["wire.example/article/wor...", "wire.example/wor…", "https://wire.example/en/"]
)
def test_a_home_page_or_a_link_cut_short_joins_nothing(link):
    assert sizes([f"{text} {link}" for text in UNRELATED]) == [1] * 4


@pytest.mark.parametrize("others", [[], ["Comet seen"]])
def test_the_link_in_a_bots_every_post_joins_nothing(others):
    posts = [{"text": f"{text} bot.example/about", "source": "bot"} for text in UNRELATED]
    assert set(sizes(posts + others)) == {1}


def test_a_list_of_links_does_not_join_their_stories():
    posts = [f"{text} wire.example/{n % 2}" for n, text in enumerate(UNRELATED)]
    assert sizes([*posts, "Roundup wire.example/0 wire.example/1"]) == [3, 2]


@pytest.mark.parametrize("trending", [False, True])
def test_a_post_with_no_letters_or_emoji_is_no_story(trending):
    posts = [",", "...", "?!", "12345", "、"] * 5 + ["🚢", "Comet seen"]
    assert {pick.text for pick in picks(posts, trending=trending)} == {"🚢", "Comet seen"}


@pytest.mark.parametrize("hosts", [1, 500])
def test_a_log_has_one_pick_for_each_message_with_its_exact_count(hosts):
    draw = Random(0)
    messages = {
        "wrote dump.{n}": 300,
        "lease granted to user {name} on {day}": 120,
        "lease refused to user {name} on {day}": 60,
        "cannot open /var/{name}/spool from node{n}.example": 25,
        "cache flushed": 9,
    }
    lines = [
        {
            "text": message.format(
                n=draw.randrange(9999),
                name=draw.choice(["backup", "mail", "print", "web"]),
                day=draw.choice(["Mon", "Tue"]),
            ),
            "source": f"host{draw.randrange(hosts)}",
        }
        for message, times in messages.items()
        for _ in range(times)
    ]
    assert sizes(lines) == list(messages.values())


def test_a_message_is_shown_by_its_commonest_wording():
    users = ["piet"] * 5 + ["mara"] * 30
    [pick] = picks([f"INFO Door {n % 9} opened by {user}" for n, user in enumerate(users)])
    assert "mara" in pick.text
