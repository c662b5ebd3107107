"""Divides a sample into clusters.

Posts are linked to those that are alike, the links make groups, and the heaviest groups give the
centres of a rule. That rule alone then says which cluster any post is in.
"""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.sparse import csr_array, diags_array

from sievestream.model.item import Item
from sievestream.model.options import Options
from sievestream.objectives.interface import Floats
from sievestream.objectives.text import markup
from sievestream.stories import likeness, points
from sievestream.stories.points import Centres, Points, members
from sievestream.stories.sample import Posts
from sievestream.stories.shown import Shown
from sievestream.stories.wordings import Flags, Ints, Wordings, in_use, row_numbers
from sievestream.stories.words import PostReader, Stems

_CENTRES, _CENTRES_IN_CROWD = 2, 14
"""For each story asked for. Those that are not shown keep their posts out of those that are."""
_NEAR = (0.24, 0.08)
"""The least cosine with a centre: among noise, and where every post has links."""
_NOISY = 0.3
"""A sample is noise if no more than this share of its posts have links."""
_MODEL = 0.5
"""How much a model's vector counts beside the words. An item's own vector counts alone."""
_DENSE, _SPARSE = 0.6, 0.5
"""The power by which its links within its cluster make a post typical, and from what sum on."""
_LIKES = 0.15
"""What a post gains for each step in the logarithm of its weight."""
_FIT = 0.5
"""From this cosine with its centre, a post counts in full."""
_FRINGE = 0.7
"""What a post counts for if the rule brings it to a cluster, but its links did not."""
_SIGNATURE = 3
"""A link in this many posts of one source is its signature, and says only who posted."""
_SIGNATURE_ALONE = 10
"""The same where all posts have one source, as they do when the input names no authors."""


def _pages(item: Item) -> set[str]:
    found = set(markup.pages(item.text)) if item.text and "/" in item.text else set()
    if item.url and (own := markup.page(item.url)):
        found.add(own)
    return found


class _SharedPages:
    """The pages that several posts of a sample link to, and the cluster of each."""

    def __init__(self, sample: list[Item], nearest: Ints, centres: int) -> None:
        """`nearest` is each post's centre, or -1."""
        self._known = {(item.text, item.url): _pages(item) for item in sample}
        uses = Counter((page, i.source) for i in sample for page in self._known[i.text, i.url])
        is_alone = len({item.source for item in sample}) == 1
        most = min(_SIGNATURE_ALONE, len(sample)) if is_alone else _SIGNATURE
        self._signatures = {use for use, posts in uses.items() if posts >= most}
        shares = Counter[str]()
        for page, source in sorted(uses.keys() - self._signatures):
            shares[page] += uses[page, source]
        shared = [page for page, posts in shares.most_common() if posts > 1]
        self._numbers = {page: n for n, page in enumerate(shared)}

        self.clusters = centres + np.arange(len(shared))
        """By `number`: where most of its posts are, or else one of its own."""
        votes = (members(np.array(list(map(self.number, sample)))) @ members(nearest).T).tocoo()
        # Of those with as many votes the largest wins, which has the lowest number.
        order = np.lexsort((-votes.col, votes.data))
        self.clusters[votes.row[order]] = votes.col[order]

    def number(self, item: Item) -> int:
        """-1 for none. Of several it is the most shared, so a list of links joins no stories."""
        if item.direction:
            return -1
        found = self._known.get((item.text, item.url)) or _pages(item)
        pages = [page for page in found if (page, item.source) not in self._signatures]
        return min((self._numbers[page] for page in pages if page in self._numbers), default=-1)


class Clustering:
    """Its lists and arrays have an entry for each post of the sample.

    The same arguments always give the same clusters, and the same rule.
    """

    def __init__(
        self, posts: Posts, reader: PostReader, options: Options, former: list[int]
    ) -> None:
        """`former` is each post's place among the stories shown before, or -1."""
        self.posts, self.reader, self._crowd = posts, reader, options.trending
        size, own = len(posts.items), list(map(reader.own, posts.with_past))
        stems = reader.read(own)
        self.wordings = Wordings(stems, own, in_use(reader.languages) if self._crowd else [])
        self.own, self.stems, self.rows = own[:size], stems[:size], self.wordings.of[:size]
        """A post with only its own text, that text's stems, and its row in `wordings`."""
        vectors = reader.vectors.of_sample(self.own)
        self._common = points.common_part(vectors)
        found = self._points(self.own, self.stems, vectors)
        is_line = np.array([reader.template(item) >= 0 for item in self.own])

        groups, links = self._groups(found, is_line, np.array(former))
        linked = (np.diff(links.indptr) > 3).sum() / max(len(np.unique(self.rows[groups >= 0])), 1)
        least = _NEAR[0] if self._crowd else float(np.interp(linked, (_NOISY, 1), _NEAR))
        most = (_CENTRES_IN_CROWD if self._crowd else _CENTRES) * max(options.k, 20)
        # In a centre, n copies of a post weigh as much as √n different posts.
        shares, masses = 1 / np.sqrt(np.bincount(self.rows)[self.rows]), _masses(posts)
        # And n copies from one source are heard as √n.
        voices = list(zip(self.rows.tolist(), (item.source for item in self.own), strict=True))
        heard = masses / np.sqrt(list(map(Counter(voices).__getitem__, voices)))
        cores = _with_strays(found, groups, shares, heard, most, least)
        self._centres = Centres(found, cores, shares, least)
        nearest, cosines = self._centres.nearest(found)
        self._pages = _SharedPages(self.own, nearest, self._centres.count)

        of, cosines = self._placed(self.own, nearest, cosines)
        masses *= _belonging(of, cores, cosines)
        self.masses = masses * (1 - self._centres.overlaps(of, masses))
        """What a post counts for in its cluster."""
        density = (_links_within(links, of, self.rows) + _SPARSE) ** _DENSE
        self.typicality = np.where(is_line, 1, cosines * density) / np.sqrt(shares)
        """A typical post is near its centre, well linked within its cluster, and often copied."""
        self.count = int(of.max()) + 1
        self.of = np.where(of >= 0, of, self.count)
        """A post's cluster. Those that are in none have the number `count`, and no mass."""

    def clusters_of(self, items: Sequence[Item]) -> tuple[Ints, Floats]:
        """Any posts' clusters, or -1, and the cosine of each that a centre brought, or else 0."""
        own = list(map(self.reader.own, items))
        stems = list(map(self.reader.stems, own))
        found = self._points(own, stems, self.reader.vectors.of_any(own))
        return self._placed(own, *self._centres.nearest(found))

    def _placed(self, own: list[Item], nearest: Ints, cosines: Floats) -> tuple[Ints, Floats]:
        """The one rule: by a log's template, or else a shared link, or else the `nearest` centre.

        Clusters are numbered: those of centres, then of pages, then of templates.
        """
        clusters = nearest.copy()
        for row, item in enumerate(own):
            if (template := self.reader.template(item)) >= 0:
                clusters[row] = self._centres.count + len(self._pages.clusters) + template
            elif (page := self._pages.number(item)) >= 0:
                clusters[row] = self._pages.clusters[page]
        return clusters, cosines * (clusters == nearest)

    def stories_of(self, items: Sequence[Item], shown: Shown) -> list[str | None]:
        """`shown` are the stories that were chosen from this sample."""
        picks, _ = self.clusters_of([shown.posts[one.shown] for one in shown.stories])
        names = dict(zip(picks.tolist(), (one.name for one in shown.stories), strict=True))
        return list(map(names.get, self.clusters_of(items)[0].tolist()))

    def _points(self, own: Sequence[Item], stems: Sequence[Stems], vectors: Floats) -> Points:
        is_own = [item.direction is not None for item in own]
        share = np.where(is_own, 1, _MODEL).astype(np.float32) * vectors.any(axis=1)
        directions = points.without(self._common, vectors)
        return Points(self.wordings.vocabulary.terms(stems), directions, cast("Floats", share))

    def _groups(self, sample: Points, is_line: Flags, former: Ints) -> tuple[Ints, csr_array]:
        """Each post's group, and the links between posts. Of copies, only the first has links.

        A log's line, and a post that says nothing, have the group -1.
        """
        rows, size = self.rows, len(self.rows)
        has_content = (np.diff(sample.terms.indptr) > 0) | (sample.share > 0)
        grouped, groups = np.flatnonzero(has_content & ~is_line), np.full(size, -1)
        if not len(grouped):
            return groups, csr_array((size, size))
        distinct, places, which = np.unique(rows[grouped], return_index=True, return_inverse=True)
        firsts = grouped[places]
        found = sample.part(firsts)
        nearest = likeness.by_words(self.wordings, size)[distinct][:, distinct]
        if found.share.any():
            by_vectors = likeness.by_vectors(found.vectors)
            nearest = diags_array(1 - found.share) @ nearest + diags_array(found.share) @ by_vectors
        small, links = gather(csr_array(nearest), former[firsts])
        # Pairs of words would keep apart the parts of a story that differ only in their order.
        singly = found._replace(terms=self.wordings.vocabulary.words(found.terms))
        joined = join(small, links, singly, np.bincount(which), in_crowd=self._crowd)
        groups[grouped] = joined[which]
        both = (nearest + nearest.T).tocoo()
        return groups, csr_array((both.data, (firsts[both.row], firsts[both.col])), (size, size))


def _masses(posts: Posts) -> Floats:
    """Likes count by their logarithm, so that they order stories and do not replace them."""
    weights = np.array([item.weight for item in posts.items])
    liking = np.minimum(weights, 1) + _LIKES * np.log(np.maximum(weights, 1))
    return np.asarray(np.maximum(posts.counts * liking, 1e-100))


def _belonging(of: Ints, cores: Ints, cosines: Floats) -> Floats:
    """From 0 to 1: how surely each post is part of its cluster. A template or a link is sure."""
    by_centre = np.clip(cosines / _FIT, 0, 1) * np.where(of == cores, 1, _FRINGE)
    return np.asarray(np.where(cosines > 0, by_centre, 1) * (of >= 0))


def _with_strays(
    found: Points, groups: Ints, weights: Floats, masses: Floats, most: int, least: float
) -> Ints:
    """The `most` heaviest groups, after each took in the posts near it that no link had reached."""
    is_large = np.bincount(groups + 1)[groups + 1] > 2
    large = heaviest(np.where(is_large, groups, -1), masses, most)
    nearest, _ = Centres(found, large, weights, least).nearest(found)
    homes = np.where(large >= 0, large, nearest)
    homes = np.where(homes >= 0, homes, groups + most)
    return heaviest(np.where(groups >= 0, homes, -1), masses, most)


def _links_within(links: csr_array, of: Ints, rows: Ints) -> Floats:
    """For each post, the sum of its wording's links to its own cluster."""
    starts = row_numbers(links)
    inside = links.data * (of[starts] == of[links.indices])
    return np.bincount(rows[starts], inside, rows.max() + 1).astype(float)[rows]


# Gathering linked posts into small groups, and joining those into stories.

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
        by_links = _by_links(posts, between, volume, in_crowd)
        scores = np.maximum(by_links, _by_centres(posts, cosines))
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
