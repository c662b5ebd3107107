"""A worker's frozen buffer for one summary: it filters and samples as the coordinator asks."""

from collections.abc import Set
from math import ceil

import numpy as np

from sievestream.model.item import Item, merged
from sievestream.objectives.interface import Indices
from sievestream.protocol.messages import Answer, Ask, TopSingletons
from sievestream.protocol.selector import Participant
from sievestream.sieves import swaps
from sievestream.sieves.sieves import ItemSet, Sieves

_FEWEST_OFFERS = 4


class FrozenBuffer:
    def __init__(self, sieves: Sieves, items: list[Item], participant: Participant) -> None:
        worker, workers, _, random = participant
        self._sieves, self._worker = sieves, worker
        self.queries = 0
        # Every threshold draws from this one order. Each sample is still uniform, and they
        # mostly pick the same items, which are sent once.
        random.shuffle(items)
        self._items = {item.id: item for item in items}
        # Offers from different workers displace each other, so together they stay well under k.
        self._quota = max(_FEWEST_OFFERS, ceil(sieves.k / (1 if workers == 1 else 4 * workers)))
        self._scored: list[Item] = []
        self._rows = sieves.objective.encode([])
        self._passing: dict[int, Indices] = {}
        self._drawn: dict[int, int] = {}
        self._sent: set[str] = set()
        self._challenged: ItemSet | None = None

    def answer(self, ask: Ask | None, deleted: Set[str], answer: Answer) -> None:
        decay = self._sieves.decay
        if decay and answer.newest is not None and answer.newest > decay.horizon:
            return  # The coordinator moves the scale, and asks for the survey then.
        if ask is None or ask.survey:
            self._survey(deleted, answer)
        else:
            self._filter_and_draw(ask, answer)
        self._volunteer(answer)

    def _survey(self, deleted: Set[str], answer: Answer) -> None:
        """Count what passes each threshold, those that this buffer's best item opens included."""
        sieves = self._sieves
        self._items = {i: item for i, item in self._items.items() if i not in deleted}
        self._scored = sieves.aged(list(self._items.values()))
        self._rows = sieves.objective.encode(self._scored)
        self._passing, self._drawn, self._challenged = {}, {}, None
        self.queries += len(self._items)
        singletons = self._rows.singletons
        answer.best_singleton = float(singletons.max(initial=0))
        answer.singletons = answer.singletons or TopSingletons()
        entries = zip(self._items, singletons.tolist(), strict=True)
        answer.singletons.enter(entries, sieves.k, sieves.singletons.rest)
        for level in sieves.levels(max(answer.best_singleton, sieves.best_singleton)):
            if len(sieves.by_level.get(level, ())) < sieves.k:
                worthy = np.flatnonzero(singletons >= sieves.grid.threshold(level))
                if count := self._filter(level, worthy, []):
                    answer.counts[level] = count

    def _filter_and_draw(self, ask: Ask, answer: Answer) -> None:
        for level, refused in ask.filters.items():
            if level in self._passing:
                answer.counts[level] = self._filter(level, self._passing[level], refused)
        for level, count in ask.draws.get(self._worker, {}).items():
            start = self._drawn[level]
            self._drawn[level] += count
            sample = [self._scored[row].id for row in self._passing[level][start : start + count]]
            answer.drawn[level] = sample
            self._enclose([i for i in sample if i not in self._sieves.items], answer)

    def _volunteer(self, answer: Answer) -> None:
        """Sends, unasked, newer copies of held items and any that would improve the best set."""
        sieves, held, items = self._sieves, self._sieves.items, self._items
        copies = filter(held.__contains__, items)
        self._enclose([i for i in copies if merged(held[i], items[i]) is not held[i]], answer)
        if not sieves.options.plain and sieves.best_set is not self._challenged:
            self._challenged = sieves.best_set
            unsent = [i for i in self._scored if i.id not in held and i.id not in self._sent]
            if unsent:
                offers, queries = swaps.offers(sieves, unsent, self._quota)
                self.queries += queries
                self._enclose(offers, answer)

    def _filter(self, level: int, rows: Indices, refused: list[str]) -> int:
        sieves = self._sieves
        if len(rows) and (sieve := sieves.by_level.get(level)):
            self.queries += len(rows)
            rows = rows[sieve.selection.gains(self._rows)[rows] >= sieves.grid.threshold(level)]
            refused = [*refused, *sieve]
        if len(rows) and (out := set(refused)):
            rows = rows[np.array([self._scored[row].id not in out for row in rows.tolist()], bool)]
        self._passing[level], self._drawn[level] = rows, 0
        return len(rows)

    def _enclose(self, ids: list[str], answer: Answer) -> None:
        for item_id in ids:
            if item_id not in self._sent:
                self._sent.add(item_id)
                answer.items.append(self._items[item_id])
