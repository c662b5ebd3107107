"""What --trending takes for news, and which post tells a story. All posts are made up."""

from itertools import islice
from random import Random

import pytest

from sievestream import Summarizer
from sievestream.stories import wordings

FERRY = [
    "Ferry capsizes near the lighthouse, and the coastguard rescues forty passengers",
    "Coastguard divers search the capsized ferry for missing passengers tonight",
    "Passengers describe panic as their ferry capsized, coastguard praises crew",
    "Inquiry opens into capsized ferry after coastguard brings passengers ashore",
    "Harbour closed while coastguard tows capsized ferry, passengers reach hospital",
]
TOWNS = "Ashby Brill Corfe Dent Eyam Frome Goole Hythe Ince Jarrow Kelso Looe Mold Neath Oban"


def posts(name, texts, **fields):
    return [
        {"id": f"{name}-{n}", "source": f"{name}{n}", "text": text, **fields}
        for n, text in enumerate(texts)
    ]


def picks(given, **options):
    summarizer = Summarizer(k=3, objective="stories", **options)
    summarizer.extend(given)
    return summarizer.summary().items


def first(given, **options):
    return picks(given, **options)[0].id.split("-")[0]


def unrelated(count):
    draw = Random(0)
    words = ("".join(draw.choices("bcdfghklmnprtvz", k=8)) for _ in range(8 * count))
    return posts("crowd", [" ".join(islice(words, 8)) for _ in range(count)])


def small_talk():
    draw, words = Random(0), "people love life world day time night work home friends family"
    return [" ".join(draw.sample(words.split(), 7)) for _ in range(12)]


def adverts():
    trades = "welder plumber baker tailor roofer joiner florist driver cleaner porter nurse chef"
    return [
        f"Now hiring: {trade} wanted in {town}, excellent salary, pension, overtime"
        for trade, town in zip(trades.split(), TOWNS.split(), strict=False)
    ]


def readings():
    return [
        f"{town} {skies}: humidity {40 + n}%, barometer {990 + n} hPa, gusts {n} km/h"
        for n, (town, skies) in enumerate(zip(TOWNS.split(), TOWNS.split()[::-1], strict=True))
    ]


@pytest.mark.parametrize(
    "other",
    [
        posts("other", [f"Good morning sunshine {town}" for town in TOWNS.split()]),
        posts("other", ["Follow this account and win a gleaming scooter, helmet and gloves"] * 20),
        posts("other", small_talk()),
        posts("other", adverts()),
        posts("other", readings()),
        posts("other", ["My tortoise stole a waffle and hid under the piano"], retweets=50_000),
    ],
    ids=["greetings", "copies", "common words", "adverts", "readings", "a viral post"],
)
def test_five_tellings_are_news_before_what_is_said_more(other):
    given = posts("ferry", FERRY) + other + unrelated(40)
    top = picks(given, trending=True)[0]
    assert (top.text in FERRY, top.similar) == (True, 5)


def test_without_trending_what_is_said_most_leads():
    assert first(posts("ferry", FERRY) + posts("other", small_talk()) + unrelated(40)) == "other"


def test_reposts_decide_between_equal_posts():
    said = ["Comet seen above the northern hills before dawn", "Bakers strike over flour and wages"]
    for quiet, loud in (said, said[::-1]):
        given = posts("quiet", [quiet]) + posts("loud", [loud], retweets=9000)
        assert first(given, trending=True) == "loud"


def test_two_rare_words_join_the_first_two_posts_of_a_story_in_a_crowd():
    pair = [
        "Volcano spews lava across farms, roads and vineyards on the island",
        "Flights halted and schools shut as lava pours from the volcano overnight",
    ]
    given = unrelated(300) + posts("lava", pair)
    assert picks(given)[0].similar == 1
    top = picks(given, trending=True)[0]
    assert (top.id[:4], top.similar) == ("lava", 2)


@pytest.mark.parametrize("lang", ["sw", "not a language"])
def test_without_a_list_of_words_the_larger_story_leads(lang):
    given = unrelated(40)
    for name, size in (("large", 5), ("small", 3)):
        facts = " ".join(name + ending for ending in ("ka", "lo", "mu", "ni", "pe"))
        given += posts(name, [f"{town}{name} {facts}" for town in TOWNS.split()[:size]])
    found = picks([post | {"lang": lang} for post in given], trending=True)
    assert [pick.similar for pick in found] == [5, 3, 1]


@pytest.mark.parametrize("texts", [[""], ["🙂", "🙂"], [",", "", "http://example.org"] * 5])
def test_posts_without_words_do_not_stop_trending(texts):
    assert first(posts("empty", texts) + posts("ferry", FERRY[:1]), trending=True) == "ferry"
    assert len(picks(posts("empty", texts), trending=True)) <= 3


def test_a_language_of_very_few_posts_is_not_loaded():
    assert wordings.in_use(["en"] * 500 + ["pt-BR"] * 5 + ["fi", "?"]) == ["en", "pt"]


@pytest.mark.parametrize("trending", [False, True])
@pytest.mark.parametrize(
    "poor",
    [
        "Capsized ferry passengers",
        "#ferry #capsized #coastguard #passengers #rescue #lighthouse #harbour #crew #divers",
        "@skipper the coastguard divers and crew rescue capsized ferry passengers near the harbour",
    ],
)
def test_the_post_that_is_shown_says_what_happened(poor, trending):
    given = posts("ferry", FERRY) + posts("poor", [poor]) + unrelated(40)
    top = picks(given, trending=trending)[0]
    assert (top.text in FERRY, top.similar) == (True, 6)


def test_a_bots_filled_in_frame_is_one_story():
    random, syllables = Random(0), ["ba", "ko", "ri", "mu", "ta", "zel", "von", "dar", "pi", "lus"]

    def names(count):
        return ["".join(random.choices(syllables, k=4)) for _ in range(count)]

    frame, filler = "Now playing on our radio station {} {} by {} {} listen live", names(3000)
    given = [{"text": frame.format(*names(4)), "source": f"bot{n % 2}"} for n in range(200)]
    given += posts("other", [" ".join(random.sample(filler, 8)) for _ in range(800)])
    summarizer = Summarizer(objective="stories", trending=True)
    summarizer.extend(given)
    assert [one.posts for one in summarizer.summary().items if "playing" in one.text] == [200]
