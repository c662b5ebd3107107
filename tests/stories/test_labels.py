from collections import Counter
from math import log

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sievestream.model.item import Item
from sievestream.objectives.text.extract import read
from sievestream.stories import labels
from sievestream.stories.labels import label
from sievestream.stories.words import hashed

PARCELS = [
    "Hello there, my parcel was left in the rain, and I am not happy.",
    "The parcel was left in the rain again!",
    "Why was a parcel left outside?",
]


def posts(*texts):
    return [Item(str(number), "desk", 0, text=text) for number, text in enumerate(texts)]


def said(*texts, former="", among=None):
    """The label of `texts`. With `among`, words are weighed against those other posts."""
    if among is None:
        return label(posts(*texts), former)[0]
    held, elsewhere = (
        Counter(stem for text in some for stem in hashed(*read(text))) for some in (texts, among)
    )

    def weigh(stem):
        return held[stem] * log(len(texts + among) / max(held[stem] + elsewhere[stem], 1) + 1)

    return label(posts(*texts), former, weigh)[0]


def test_a_label_is_the_phrase_that_the_posts_share_and_names_its_post():
    phrase, post_id = label(posts("Any news?", *PARCELS), "")
    assert phrase.endswith("parcel was left in the rain")
    assert phrase in PARCELS[int(post_id) - 1]


@pytest.mark.parametrize(
    ("text", "negation"),
    [
        ("I don't think my boiler is working", "don't"),
        ("I don&#39;t think my boiler is working", "don&#39;t"),
        ("Since the storm last week the kitchen boiler is not working", "not"),
        ("Desde la tormenta la caldera no funciona", "no"),
        ("給湯器のお湯が出ません", "ません"),
    ],
)
def test_a_negation_stays_with_what_it_denies(text, negation):
    assert negation in said(text, text)


@pytest.mark.parametrize(
    "text",
    [
        "RT @harbour: Ferry service suspended https://example.org/ferry-service-suspended",
        "Ferry service suspended example.org/ferry?service=suspended @harbour",
        "Wind &amp; Ferry service suspended\nuntil",
        "Ferry service suspended for the @harbour",
    ],
)
def test_links_mentions_entities_and_dangling_words_stay_out(text):
    assert said(text, text) == "Ferry service suspended"


def test_a_quotation_is_never_left_open():
    text = 'Mayor calls bridge plan "a very costly and quite needless mistake for all of us"'
    assert said(text, text).count('"') in (0, 2)


@pytest.mark.parametrize(
    ("line", "outcome", "usual"),
    [
        ("Nightly export job {n} of the sales ledger on node{n} to storage {}", "failed", "ended"),
        ("charge id={n}71 till={n} status={}", "declined", "paid"),
        ('10.0.0.{n} [03/May/2024:13:0{n}:36] "GET /basket HTTP/1.1" {} {n}1', "503", "200"),
        ("12:00:0{n} worker-{n} threw java.net.{}: peer {n}", "SocketException", "Notice"),
    ],
)
def test_a_log_line_keeps_the_word_that_says_what_happened(line, outcome, usual):
    story = [line.format(outcome, n=n) for n in range(6)]
    assert outcome in said(*story, among=tuple(line.format(usual, n=n) for n in range(60)))


@pytest.mark.parametrize(
    "line",
    [
        "2024-05-03 10:00:0{0} Lease expired for client_88120{0}",
        "Lease expired at Fri May  3 10:00:0{0} 2024",
        "Lease expired: held={0} waiting=0 owner= pool=0",
    ],
)
def test_times_ids_and_counts_are_left_out_of_a_log_line(line):
    assert said(*map(line.format, range(6))) == "Lease expired"


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["你好，电梯又坏了，请尽快维修", "电梯又坏了！", "三号楼的电梯又坏了"], "电梯又坏了"),
        (["すみません、家賃が上がる。", "家賃が上がる！"], "家賃が上がる"),
        (["น้ำท่วมถนนหน้าตลาด", "น้ำท่วมถนนหน้าตลาด!"], "น้ำท่วมถนนหน้าตลาด"),
    ],
)
def test_scripts_without_spaces_keep_whole_words(texts, expected):
    assert said(*texts) == expected


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"keywords": ("harbour", "fire")}, "harbour fire"),
        ({"text": "RT @harbour: 🔥🔥"}, "🔥🔥"),
        ({"text": "https://example.org/a"}, "https://example.org/a"),
        ({"text": "of the"}, "of the"),
        ({"text": " \u200b\n"}, "frame-7"),
        ({"packed": bytes(16)}, "frame-7"),
    ],
)
def test_a_post_with_no_phrase_still_gives_a_label(fields, expected):
    assert label([Item("frame-7", "desk", 0, **fields)], "") == (expected, "frame-7")


@pytest.mark.parametrize("among", [None, ("The invoice is wrong",)])
def test_a_label_stays_until_its_post_goes_or_it_is_clearly_worse(among):
    one, other = "Ferry service suspended today", "Ferry service suspended tonight"
    assert said(one, other, former=other, among=among) == other
    assert said(one, former=other, among=among) == one
    assert "parcel" in said(*PARCELS * 3, former="Hello there", among=among)


def test_a_label_goes_when_an_edit_denies_it():
    assert "never" in said("They never said the bridge is open", former="bridge is open")


def test_a_huge_post_is_labelled_by_its_opening():
    assert said("Ferry service suspended. " + "a." * 1_000_000) == "Ferry service suspended"


def test_what_is_remembered_is_bounded_and_holds_no_text():
    for number in range(1_200):
        said(f"Zanzibar ferry {number}")
    assert 0 < len(labels._known) <= 1_000
    assert "zanzibar" not in repr(labels._known).casefold()


PIECES = [*"\n\t .,:()\"'#@/-の的が語ก🔥\u2028", "not ", "the ", "ferry", "12", "&amp;", "http://"]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(PIECES) | st.text()).map("".join), min_size=1))
def test_any_label_is_one_short_line_of_its_own_post(texts):
    phrase, post_id = label(posts(*texts), "")
    assert phrase in texts[int(post_id)] or phrase == post_id
    assert phrase.strip().splitlines() == [phrase]
    assert len(phrase) <= 60
