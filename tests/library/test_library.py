import subprocess
import sys
from datetime import UTC, datetime
from random import Random

import pytest

import reference
from sievestream import ItemError, Summarizer

POSTS = reference.random_posts(Random(0), 3000, [f"w{n}" for n in range(300)])


def test_importing_it_loads_neither_faust_nor_a_kafka_client():
    code = "import sys; from sievestream import Summarizer; Summarizer(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"faust", "confluent_kafka", "aiokafka"} & set(loaded)


def test_how_the_items_are_handed_over_does_not_change_the_picks():
    whole, piecemeal = Summarizer(), Summarizer()
    whole.extend(POSTS)
    piecemeal.extend(iter(POSTS[:7]))
    for post in POSTS[7:]:
        piecemeal.add(post)
    assert whole.summary().items == piecemeal.summary().items


def test_items_are_in_greedy_order_and_their_gains_add_up():
    summarizer = Summarizer(k=8)
    summarizer.extend(POSTS)
    summary = summarizer.summary()
    gains = [item.gain for item in summary.items]
    assert gains == sorted(gains, reverse=True)
    assert sum(gains) == pytest.approx(summary.value)


def test_the_stream_goes_on_after_a_summary_and_after_a_bad_item():
    summarizer = Summarizer(k=1)
    assert summarizer.summary().items == []
    summarizer.add({"id": 1, "text": "Ferry strike", "retweets": 0})
    first = summarizer.summary()
    assert (first.items[0].id, first.items[0].weight) == ("1", 1)
    with pytest.raises(ItemError, match=r"item:2: text is 5, not text"):
        summarizer.add({"text": 5})
    summarizer.add({"id": 2, "text": "Bridge closed", "retweets": 90, "created_at": "2021-07-05"})
    second = summarizer.summary()
    assert (second.entered, second.left, second.sequence > first.sequence) == (["2"], ["1"], True)
    assert (second.stats.seen, second.stats.rejected) == (3, 1)
    assert second.items[0].created_at == datetime(2021, 7, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k=0: it should be greater than or equal to 1"),
        ({"epsilon": 1}, "epsilon=1: it should be less than 1"),
        ({"flush_after": "soon"}, "such as 250ms"),
        ({"objective": "best"}, "unknown objective 'best'"),
        ({"kay": 3}, "there is no option 'kay'"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Summarizer(**options)
