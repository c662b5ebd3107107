import numpy as np
import pytest

from cluster import Cluster
from sievestream import Summarizer
from summarising import summary_of

CLUSTERS = 10


def clusters(scale, *, shuffled=False, size=60):
    """Each vector, and the number of its cluster."""
    random = np.random.default_rng(0)
    which = np.repeat(np.arange(CLUSTERS), size)
    which = random.permutation(which) if shuffled else which
    points = 20 * random.normal(size=(CLUSTERS, 16))[which] + random.normal(size=(len(which), 16))
    return scale * points, which


@pytest.mark.parametrize("more", [{}, {"buffer": 20}, {"algorithm": "greedy"}], ids=str)
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_auto_finds_every_cluster_at_any_scale(caplog, scale, shuffled, more):
    points, which = clusters(scale, shuffled=shuffled)
    summary = summary_of(points, k=CLUSTERS, objective="logdet", bandwidth="auto", **more)
    assert len({which[item.row] for item in summary.items}) == CLUSTERS
    assert not caplog.text


@pytest.mark.parametrize("more", [{}, {"plain": True}, {"algorithm": "sieve++"}], ids=str)
@pytest.mark.parametrize(("scale", "effect"), [(50, "looks new"), (1e-6, "look alike")])
def test_a_bandwidth_that_does_not_fit_gets_one_warning_with_a_better_one(
    caplog, scale, effect, more
):
    points, which = clusters(scale, shuffled=True)
    summarizer = Summarizer(k=CLUSTERS, objective="logdet", **more)
    for part in np.array_split(points, 4):
        summarizer.extend(part)
        summarizer.summary()
    [warning] = caplog.messages
    assert effect in warning
    better = float(warning.partition("Try --bandwidth ")[2].partition(",")[0])
    summary = summary_of(points, k=CLUSTERS, objective="logdet", bandwidth=better)
    assert len({which[item.row] for item in summary.items}) == CLUSTERS
    assert caplog.messages == [warning]


@pytest.mark.parametrize("plain", [False, True])
def test_the_service_shows_a_summary_at_once_then_fixes_the_bandwidth_and_keeps_it(plain):
    points, _ = clusters(1000, shuffled=True, size=30)
    posts = [{"id": n, "vector": point} for n, point in enumerate(points.tolist())]
    cluster = Cluster(k=4, objective="logdet", bandwidth="auto", plain=plain)
    cluster.publish("a", *posts[:2])
    assert len(cluster.settle(3).items) == 2
    cluster.publish("b", *posts[2:150])
    cluster.settle(3)
    fixed = cluster.coordinator.state.by_key[0].bandwidth
    assert 80_000 < fixed < 130_000
    cluster.restart()
    cluster.publish(
        "c", *[post | {"vector": [7 * x for x in post["vector"]]} for post in posts[150:]]
    )
    summary = cluster.settle(5)
    copies = [worker.replica.by_key[0] for worker in cluster.workers.values()]
    assert {s.objective.bandwidth for s in (cluster.coordinator.state.by_key[0], *copies)} == {
        fixed
    }
    chosen = np.array([item.vector for item in summary.items])
    similar = np.exp(-np.linalg.norm(chosen[:, None] - chosen, axis=2) / fixed)
    assert summary.value == pytest.approx(np.linalg.slogdet(np.eye(4) + 10 * similar)[1])


@pytest.mark.parametrize("first", [0, 500])
def test_copies_of_one_vector_give_a_bandwidth_too(first):
    summarizer = Summarizer(k=2, objective="logdet", bandwidth="auto", buffer=10)
    summarizer.extend([[first]] * 150 + [[first + 400]])
    assert sorted(item.vector for item in summarizer.summary().items) == [[first], [first + 400]]


@pytest.mark.parametrize("given", ["Auto", 0, "inf"])
def test_any_other_bandwidth_is_refused(given):
    with pytest.raises(ValueError, match=r"should be 'auto', or it should be .*(number|greater)"):
        Summarizer(bandwidth=given)
