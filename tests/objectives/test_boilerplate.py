"""What is left of a post once all that is not its own is out. The posts are made up."""

from itertools import product
from random import Random

import pytest

from sievestream.objectives.text.boilerplate import Boilerplate

THINGS = "kettle ladder bicycle lamp tent drill sofa heater printer blender clock radio"
FAULTS = "leaks rattles smokes wobbles squeaks stalls flickers overheats jams hums"
PLACES = "garage kitchen attic garden office cellar hallway workshop"
BODIES = [
    f"Our new {thing} {fault} in the {place}"
    for thing, fault, place in product(THINGS.split(), FAULTS.split(), PLACES.split())
]
LEGAL = (
    "The contents are confidential. Should you not be the addressee, please delete them, and let "
    "us know. Nothing here forms a contract."
)
HEADLINE = "Council votes to close the northern swimming baths"
OWN = "The hinge came loose"


def own_texts(texts):
    boilerplate = Boilerplate()
    boilerplate.learn(texts)
    return list(map(boilerplate.own_text, texts))


def name(random):
    return random.choice(["Ada", "Ben", "Cy"]) + " " + "".join(random.sample("aeklmnor", 6)).title()


@pytest.mark.parametrize("every", [1, 3, 20])
@pytest.mark.parametrize(
    "template",
    [
        "{body}\n\n" + LEGAL,
        "{body} " + LEGAL,
        LEGAL + "\n{body}",
        "{body}\n\nSent from my phone",
        "{body}\nYours,\n{name}\nAccounts, Example Ltd\nDesk {number}",
        "{body}\n\nCase {number} was opened by {name} at the front desk. Replies are not read.",
        "{body}\n\n本メールは送信専用です。返信はできません。ご了承ください。",
    ],
)
def test_a_passage_beside_unrelated_posts_is_left_out(template, every):
    random = Random(1)
    texts = [
        body if n % every else template.format(body=body, name=name(random), number=n)
        for n, body in enumerate(random.sample(BODIES, len(BODIES)))
    ]
    assert sorted(own_texts(texts)) == sorted(BODIES)


def test_several_signatures_above_one_footer_are_left_out():
    random = Random(2)
    signatures = ["\n\nThanks,\nStores\nGate 4", "\n\nAccounts | Floor 2 | Example Ltd", ""]
    assert own_texts([f"{b}{random.choice(signatures)}\n\n{LEGAL}" for b in BODIES]) == BODIES


@pytest.mark.parametrize(
    "template",
    [
        HEADLINE + ": {body}",
        "{body}. " + HEADLINE,
        "{body}\n\n" + HEADLINE,
        "{body} RT @desk: " + LEGAL,
        "Name: {name}\nProblem: my invoice is wrong, again, and nobody answers.",
        "Hello from {name}. " + LEGAL,
    ],
)
def test_what_many_posts_are_about_stays(template):
    random = Random(3)
    texts = [template.format(body=body, name=name(random)) for body in BODIES[::2]] + BODIES[1::2]
    assert own_texts(texts) == texts


def test_a_long_passage_stays_if_the_posts_that_have_it_share_a_subject():
    texts = [f"{body}. {LEGAL}" if "kettle" in body else body for body in BODIES]
    assert own_texts(texts) == texts


def test_only_the_last_texts_count_in_any_order_and_they_serve_for_other_posts():
    texts, boilerplate = [f"{body}\n{LEGAL}" for body in BODIES], Boilerplate()
    post = f"{OWN}\n{LEGAL}"
    for sample, expected in [(texts, OWN), (BODIES, post), (texts[::-1], OWN), ([], post)]:
        boilerplate.learn(sample)
        assert boilerplate.own_text(post) == expected


@pytest.mark.parametrize(
    "addition",
    [
        "\n\nOn Friday the shop wrote:\n> It has shipped\n",
        "\r\n\r\nOn 3 May 2024, at 09:15, Shop <\r\nshop@a.example> wrote:\r\n\r\n> It has shipped",
        " On 3 May 2024, at 09:15, Shop wrote: > It has shipped > today",
        "\n> It has shipped\n>> Has it?",
        "\n\nAm 03.05.2024 um 09:15 schrieb Laden:\nEs ist unterwegs",
        "\n\n3.5.2024 9:15 Kauppa kirjoitti:\n> Se on matkalla",
        "\n-----Original Message-----\nFrom: Shop\nSent: Friday\nTo: Me\n\nIt has shipped",
        " De : Boutique Envoyé : vendredi Objet : Colis",
        "\n-- \nStores, gate 4",
        " ![a hinge](https://a.example/1.png)",
        ' <img alt="a hinge" src="data:image/png;base64,AAAA">',
        " data:image/gif;base64,R0lG+/==",
        " [cid:image001.png@01D2]",
    ],
)
def test_a_quoted_thread_or_an_image_is_left_out(addition):
    assert own_texts([OWN + addition]) == [OWN]


def test_a_line_break_stands_for_what_was_cut_from_the_middle():
    assert own_texts(["See![](1.png)the crack"]) == ["See\nthe crack"]


@pytest.mark.parametrize(
    "text",
    ["N/A", "n.a.", "[deleted]", "No comments.", "I don’t know", "Nothing else to add, thanks", "-",
     "Prefer not to say", "Keine Angabe", "特になし", "![](1.png)", " "],
)  # fmt: skip
def test_an_answer_that_says_nothing_is_empty(text):
    assert own_texts([text]) == [""]


@pytest.mark.parametrize(
    "text",
    [
        "Nothing works",
        "No sound",
        "Too dear ",
        "On Friday the shop wrote:\n> It has shipped",
        f"> {HEADLINE}\nAbout time",
        f"My error is this:\n> {OWN}\n> at dawn",
        "Outrage. On Friday the mayor wrote: the baths must close",
        "From: Me\nDate: Friday\n\nThe hinge came loose",
        "A lone half \ud83d of an emoji",
    ],
)
def test_a_post_that_is_all_its_own_is_given_back_as_it_is(text):
    assert own_texts([text])[0] is text
