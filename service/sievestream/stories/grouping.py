"""Gathers linked posts into small groups, and joins those into stories."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sievestream.objectives.interface import Floats
from sievestream.stories.points import Points, members
from sievestream.stories.wordings import Ints, row_numbers

_HABIT = 1.6
"""A link within a story that was shown weighs so many times more, and one between two, less."""
_PASSES = 8
_SMALL = 300
"""At first, a group of n draws a post only if it holds n / this of the post's links."""


def gather(nearest: csr_array, former: Ints) -> tuple[Ints, csr_array]:
    """Small groups, and the links that made them. `former` is each post's shown story, or -1."""
    links = nearest + nearest.T
    one, other = former[row_numbers(links)], former[links.indices]
    links.data *= np.where((one < 0) | (other < 0), 1, np.where(one == other, _HABIT, 1 / _HABIT))
    # So that a story in many wordings holds together as well as one in few.
    scale = diags_array(np.maximum(links.sum(axis=1), 1e-9) ** -0.5)
    links = csr_array(scale @ links @ scale)
    return _moved(links), links


def _moved(links: csr_array) -> Ints:
    """The first step of Louvain's method: each post goes where most of its links lead."""
    size, degrees = links.shape[0], links.sum(axis=1)
    groups, random = np.arange(size), np.random.default_rng(0)
    shares = degrees / max(degrees.mean(), 1e-9) / _SMALL
    for _ in range(_PASSES):
        pulls = links @ csr_array((np.ones(size), groups, np.arange(size + 1)), (size, size))
        rows, targets = row_numbers(pulls), pulls.indices
        others = np.bincount(groups, shares, size)[targets]
        others -= shares[rows] * (targets == groups[rows])
        gains, best = pulls.data - degrees[rows] * others, np.full(size, 1e-30)
        np.maximum.at(best, rows, gains)
        # If all moved at once, two posts would swap their groups for ever.
        moves = (gains == best[rows]) & (random.random(size) < 0.6)[rows]
        groups[rows[moves]] = targets[moves]
    return groups


# Each score below is 1 or more for two groups that are one story.

_JOINABLE = 500
_LINKED = 0.06
"""The links between two groups must be this share of those that hold each together,"""
_CHANCE = (0.7, 3.7)
"""and so many times what chance would give: from the first figure for two tiny groups, to the
second for two that are the whole sample. So no story becomes a catch-all."""
_FIRM_IN_CROWD = 1.15
"""In place of the share of a group's links that stay inside it."""
_SAME, _LARGE = (0.75, 0.92), 100
"""The cosine of the centres of two parts of one story. It rises until both have so many posts,
since a small group is held together partly by chance."""
_STOCK, _STOCK_POSTS = 0.62, 5
"""So many posts with this mean cosine are one stock sentence, with small changes."""
_FAINT = 0.07
"""The least mean cosine between two stock sentences of one story."""


def join(groups: Ints, links: csr_array, points: Points, copies: Ints, *, in_crowd: bool) -> Ints:
    """Each post's group, after the largest have been joined in pairs until no two are one story.

    `copies` is how many posts each of these stands for.
    """
    joinable = heaviest(groups, np.ones(len(groups)), _JOINABLE)
    inside = members(joinable)
    sums, posts = points.sums(inside), inside.sum(axis=1)
    cosines = sums.cosines(sums)
    is_stock = (inside @ copies >= _STOCK_POSTS) & (posts > 1)
    is_stock &= cosines.diagonal() - posts > _STOCK * posts * (posts - 1)
    between, volume = (inside @ links @ inside.T).toarray(), inside @ links.sum(axis=1)
    stock, names = posts * is_stock, np.arange(len(posts))
    while True:
        scores = np.maximum(
            _by_links(posts, between, volume, in_crowd), _by_centres(posts, cosines)
        )
        # Rounding must not break the symmetry, or no two might be each other's closest.
        scores = np.triu(np.maximum(scores, _by_stock(posts, cosines, stock)), 1)
        scores += scores.T
        if scores.max() < 1:
            return np.where(joinable >= 0, names[joinable], groups + _JOINABLE)
        # Groups that are each other's closest can all be joined in one pass.
        closest, each = scores.argmax(axis=1), np.arange(len(scores))
        is_paired = (closest[closest] == each) & (scores.max(axis=1) >= 1)
        pairs = np.where(is_paired, np.minimum(each, closest), each)
        _, renamed = np.unique(pairs, return_inverse=True)
        # All these are sums over posts, so they add up when groups join.
        parts, names = members(renamed), renamed[names]
        posts, stock, volume = parts @ posts, parts @ stock, parts @ volume
        between, cosines = (parts @ (parts @ both).T for both in (between, cosines))


def _by_links(posts: Floats, links: Floats, volume: Floats, in_crowd: bool) -> Floats:
    """A loose group, whose links mostly lead out of it, joins readily. In a crowd it is chatter."""
    volume = np.maximum(volume, 1e-9)  # All of a group's links.
    firmness = _FIRM_IN_CROWD if in_crowd else np.maximum(links.diagonal() / volume, 0.05)
    hold = np.sqrt(volume) * firmness
    share = posts / posts.sum()
    times = _CHANCE[0] + (_CHANCE[1] - _CHANCE[0]) * np.add.outer(share, share)
    is_beyond_chance = links > times * np.outer(volume, volume / volume.sum())
    return np.asarray(links / np.outer(_LINKED * hold, hold) * is_beyond_chance)


def _by_centres(posts: Floats, cosines: Floats) -> Floats:
    """The parts of a very large story are too large to be linked beyond chance."""
    # A post's cosine with itself is left out, since it is mostly of words that no other post has.
    own = np.where(posts > 1, (cosines.diagonal() - posts) * posts / (posts - 1).clip(1), 1)
    lengths = np.sqrt(np.maximum(own, 1e-6))
    needed = np.interp(np.minimum.outer(posts, posts), (0, _LARGE), _SAME)
    return np.asarray(cosines / np.outer(lengths, lengths) / needed)


def _by_stock(posts: Floats, cosines: Floats, stock: Floats) -> Floats:
    """A stock sentence's links all lead to its copies. It joins those that stand out as like it."""
    means, is_stock = cosines / np.outer(posts, posts), stock > posts / 2
    if is_stock.sum() < 2:
        return np.zeros_like(means)
    needed = np.maximum(_FAINT, 2 * np.quantile(means, 0.25, axis=1))
    return np.asarray(means / np.maximum.outer(needed, needed) * np.outer(is_stock, is_stock))


def heaviest(groups: Ints, masses: Floats, most: int) -> Ints:
    """The same groups, numbered from the heaviest down. Beyond the first `most`, they are -1."""
    inside = np.flatnonzero(groups >= 0)
    _, which = np.unique(groups[inside], return_inverse=True)
    ranks = np.argsort(np.argsort(-np.bincount(which, masses[inside]), kind="stable"))[which]
    ranked = np.full(len(groups), -1)
    ranked[inside] = np.where(ranks < most, ranks, -1)
    return ranked
