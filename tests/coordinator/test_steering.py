"""A restart with another --k, --mute or --board."""

from random import Random

import pytest

import reference
from cluster import Cluster, sieves_after
from reference import additive, ids
from sievestream.model.errors import StateError
from sievestream.model.options import Options


def restart(cluster, **changes):
    """Twice, so that what follows rests on what was stored."""
    cluster.options = Options.checked(cluster.options.model_dump() | changes)
    cluster.published.clear()
    cluster.restart()
    published = {summary.group: summary for summary in cluster.published}
    cluster.restart()
    cluster.settle(2)
    return published


def post(name, text, weight=1, source="ap", **more):
    return {"id": name, "text": text, "weight": weight, "source": source, **more}


@pytest.mark.parametrize("objective", ["keywords", "stories"])
def test_a_mute_withdraws_what_is_held_and_lifting_it_lets_new_posts_in(objective):
    cluster = Cluster(k=2, objective=objective)
    loud = [post("a", "coins doubled overnight", 90, "Desk"), post("b", "giveaway ends soon", 80)]
    cluster.publish("ap", *loud, post("c", "ferry strike ends"), post("d", "comet seen tonight"))
    assert ids(cluster.settle(3)) == {"a", "b"}
    assert ids(restart(cluster, mute="@desk,giveaway")[None]) == {"c", "d"}
    assert not any(b"giveaway ends" in value for value in cluster.stored.values())
    cluster.publish("ap", post("e", "tokens tripled", 99, "desk"))
    assert ids(cluster.settle(3)) == {"c", "d"}
    restart(cluster, mute=None)
    cluster.publish("ap", post("f", "bridge reopens today", 99, "desk"))
    assert "f" in ids(cluster.settle(4))


def test_an_old_copy_does_not_replace_an_edit_that_a_mute_withdrew():
    cluster, first = Cluster(), post("a", "ferry strike")
    cluster.publish("ap", first, post("a", "giveaway now", edited_at=reference.at(60)))
    cluster.settle(3)
    restart(cluster, mute="giveaway")
    assert not any(b"giveaway now" in value for value in cluster.stored.values())
    cluster.publish("ap", first)
    assert not cluster.settle(3).items
    cluster.publish("ap", post("a", "ferry sails", edited_at=reference.at(120)))
    assert [pick.text for pick in cluster.settle(3).items] == ["ferry sails"]


def test_a_removed_board_is_published_empty_and_leaves_nothing_stored():
    cluster = Cluster(board={"sea": "ferry,tide", "sky": "comet"})
    cluster.publish("ap", post("a", "ferry under comet"), post("b", "tide turns"))
    cluster.settle(3)
    published = restart(cluster, board={"sea": "tide", "land": "tram"})
    assert {name: ids(one) for name, one in published.items()} == {"sea": {"b"}, "sky": set()}
    assert not [key for key in cluster.stored if ":sky" in key]
    cluster.publish("ap", post("c", "tram under comet", created_at=reference.at(60)))
    summary = cluster.settle(3)
    assert (summary.group, ids(summary), summary.stats.seen) == ("land", {"c"}, 3)
    with pytest.raises(StateError, match=r"sea=tide;land=tram, and this .* has --board off"):
        restart(cluster, board=())


def test_a_larger_k_is_filled_from_the_items_held_and_the_log_says_what_is_proven(caplog):
    cluster = Cluster(k=2)
    cluster.publish("ap", *(additive(f"word{n}", n) for n in range(1, 30)))
    cluster.settle(3)
    summary = restart(cluster, k=3)[None]
    assert (summary.k, ids(summary)) == (3, {"word27", "word28", "word29"})
    assert "The guarantee of 1/2 - 3ε/2 is now against" in caplog.text


def test_a_smaller_k_and_a_mute_apply_at_one_restart():
    cluster = Cluster(k=4)
    cluster.publish("ap", *(additive(f"word{n}", n, text=f"word{n}") for n in range(1, 30)))
    cluster.settle(3)
    assert ids(restart(cluster, k=1, mute="word29")[None]) == {"word28"}


@pytest.mark.parametrize("seed", range(12))
def test_the_upper_bound_covers_the_whole_stream_after_a_change_of_k(seed):
    random = Random(seed)
    objective = random.choice(["keywords", "coverage", "logdet"])
    posts = reference.random_posts(random, 11)
    with sieves_after(random.choice([0, 16])):
        cluster = Cluster(k=random.randint(1, 4), objective=objective, plain=seed % 4 == 0)
        cluster.publish("ap", *posts[:8])
        cluster.settle(3)
        k = random.choice([n for n in range(1, 5) if n != cluster.options.k])
        first = restart(cluster, k=k)[None]
        cluster.publish("ap", *posts[8:])
        for summary, count in ((first, 8), (cluster.settle(3), 11)):
            best = reference.optimum(reference.standing(posts[:count]), k, objective)
            assert 0 < len(summary.items) <= k
            assert summary.value <= best * (1 + 1e-6) <= summary.upper_bound * (1 + 2e-6)
