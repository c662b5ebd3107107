"""One set of checks that every objective must pass."""

from random import Random

import numpy as np
import pytest

import reference
from cluster import chunk_of
from sievestream import selectors
from sievestream.model.options import Options

NAMES = ["keywords", "coverage", "logdet", "reference:keywords_again"]


def items_of(chunk):
    return list(map(chunk.item, range(len(chunk))))


@pytest.fixture(params=[(name, seed) for name in NAMES for seed in range(15)], ids=str)
def case(request):
    name, seed = request.param
    options = Options(objective=name)
    objective, posts = selectors.load_objective(options), reference.random_posts(Random(seed), 14)
    posts[5] = posts[2] | {"id": "twin"}
    chunk = chunk_of(posts, "p", 0, options)
    return name, objective, posts, [objective.prepare(item) for item in items_of(chunk)], chunk


def test_incremental_values_equal_those_from_scratch(case):
    name, objective, posts, items, _ = case
    grown = objective.select()
    for size, item in enumerate(items, 1):
        grown.add(item)
        expected = pytest.approx(reference.value(posts[:size], name))
        assert grown.value == expected
        assert objective.select(items[:size]).value == expected


def test_gains_of_a_batch_equal_those_from_scratch(case):
    name, objective, posts, items, _ = case
    rows, selection = objective.encode(items[7:]), objective.select(items[:2])
    for size in range(2, 7):
        base = reference.value(posts[:size], name)
        expected = [reference.value([*posts[:size], post], name) - base for post in posts[7:]]
        assert selection.gains(rows) == pytest.approx(expected, abs=1e-9)
        assert [selection.gain(item) for item in items[7:]] == pytest.approx(expected, abs=1e-9)
        selection.add(items[size])


def test_it_is_monotone_and_submodular(case):
    _, objective, _, items, _ = case
    rows, selection = objective.encode(items[7:]), objective.select()
    before = rows.singletons
    assert selection.gains(rows) == pytest.approx(before)
    for item in items[:7]:
        selection.add(item)
        gains = selection.gains(rows)
        assert np.all(gains >= -1e-12)
        assert np.all(gains <= before + 1e-9)
        before = gains


def test_swaps_and_losses_equal_those_from_scratch(case):
    name, objective, posts, items, _ = case
    rows = objective.encode(items[9:])
    for start in range(4):
        members, swappable = posts[start : start + 6], objective.swappable(items[start : start + 6])
        base = reference.value(members, name)
        rests = [members[:s] + members[s + 1 :] for s in range(6)]
        table = np.array(
            [[reference.value([*r, p], name) - base for r in rests] for p in posts[9:]]
        )
        changes, slots = swappable.swaps(rows)
        assert swappable.value == pytest.approx(base)
        assert swappable.losses == pytest.approx(
            [base - reference.value(r, name) for r in rests], abs=1e-6
        )
        assert changes == pytest.approx(table.max(axis=1), abs=1e-6)
        assert changes == pytest.approx(table[range(5), slots], abs=1e-6)


def test_the_cheap_bound_is_never_below_the_singleton(case):
    _, objective, _, items, chunk = case
    ceilings = objective.ceilings(chunk.weights, chunk.sizes)
    assert np.all(ceilings >= objective.encode(items).singletons)


def vectors(points):
    options = Options(objective="logdet")
    chunk = chunk_of([{"vector": point} for point in points], "p", 0, options)
    return selectors.load_objective(options), items_of(chunk)


def test_a_log_determinant_too_large_for_a_double_is_still_exact():
    objective, items = vectors([[100.0 * n] for n in range(400)])
    selection = objective.select()
    for item in items:
        selection.add(item)
    assert selection.value == pytest.approx(400 * np.log(11))


def test_vectors_far_from_the_origin_keep_their_distances():
    points = [[0.0, 0.0], [0.5, 0.0], [0.0, 0.25]]
    objective, items = vectors([[x + 1e9, y + 1e9] for x, y in points])
    expected = reference.value([{"vector": point} for point in points], "logdet")
    assert objective.select(items).value == pytest.approx(expected)


@pytest.mark.parametrize("given", [0, 3])
def test_greedy_takes_the_largest_gain_each_time(case, given):
    name, objective, posts, items, _ = case
    chosen, left = posts[:given], {post["id"]: post for post in posts[given:]}
    for item, gain in objective.greedy(items[given:], items[:given]):
        base = reference.value(chosen, name)
        gains = {i: reference.value([*chosen, post], name) - base for i, post in left.items()}
        assert gain == pytest.approx(gains[item.id], abs=1e-6)
        assert gain == pytest.approx(max(gains.values()), abs=1e-6)
        chosen.append(left.pop(item.id))
    assert not left
