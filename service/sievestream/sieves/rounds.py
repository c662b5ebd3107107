"""The coordinator's work on one summary during one batch. All thresholds share each round."""

from collections import Counter
from collections.abc import Mapping, Set
from itertools import chain
from random import Random

from msgspec.structs import replace

from sievestream.model.item import is_edit, merged
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Answer, Ask, Change, Thresholds
from sievestream.sieves import first_items, swaps
from sievestream.sieves.sieves import ItemSet, Sieves
from sievestream.sieves.threshold_sampling import ThresholdSampling

# Keeping the workers' copies of the sieves equal to the coordinator's.


def _described(key: Key, sieves: Sieves) -> Change:
    """All that a new worker must be told, apart from the items."""
    thresholds = Thresholds(
        (min(sieves.by_level, default=0), max(sieves.by_level, default=-1) + 1),
        sieves.best_singleton,
        sieves.lower_bound,
        sieves.reserve_bar,
        sieves.singletons.rest,
        sieves.decay.scale if sieves.decay else 0,
        sieves.bandwidth,
    )
    members = {level: list(sieve) for level, sieve in sieves.by_level.items() if sieve}
    return Change(key, True, [], thresholds, members, list(sieves.best_set), list(sieves.reserve))


def apply_change(sieves: Sieves, change: Change) -> None:
    if not isinstance(thresholds := change.thresholds, Thresholds):
        raise TypeError("sieves have thresholds, not bars")
    if change.afresh:
        sieves.by_level = {}
        sieves.drop_caches()
    if sieves.decay:
        sieves.decay.scale = thresholds.scale
    if thresholds.bandwidth != sieves.bandwidth:
        sieves.fit(thresholds.bandwidth, for_good=True)
    for item in change.items:
        sieves.put(item)
    sieves.keep_levels(range(*thresholds.levels))
    for level, ids in change.joined.items():
        for item_id in ids:
            sieves.by_level[level].add(item_id)
    if change.best_set is not None:
        sieves.best_set = ItemSet(sieves, change.best_set)
    if change.reserve is not None:
        sieves.reserve = list(change.reserve)
    sieves.best_singleton, sieves.lower_bound = thresholds.best_singleton, thresholds.lower_bound
    sieves.reserve_bar, sieves.singletons.rest = thresholds.reserve_bar, thresholds.unlisted


class Rounds:
    def __init__(self, key: Key, sieves: Sieves, *, known: bool) -> None:
        self._key = key
        self.sieves = sieves
        self.queries = 0
        self._told = _described(key, sieves) if known else None
        self._told_items = dict(sieves.items) if known else {}
        self._told_generation = sieves.generation
        """These three are what the workers know, so that only the difference is sent."""
        self._has_copies = False
        """Whether a copy has come of an item that they know, which may have replaced it."""
        self._samplers: dict[int, ThresholdSampling] = {}
        self._holders: set[str] = set()
        """The workers that have buffered items for this summary."""
        self._surveyed = False
        self._unsieved: dict[str, None] = {}
        """Items that the coordinator itself must offer to the sieves."""
        self._sent: dict[str, list[str]] = {}
        self._has_news = False

    def open(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        self.take_in(answers, deleted)
        if self.sieves.has_one_round:
            # Nothing travels, so an item counts as sent and as stored only if some set takes it.
            self.sieves.trim()
            for answer in answers.values():
                answer.items = [item for item in answer.items if item.id in self.sieves.items]

    def take_in(self, answers: Mapping[str, Answer], deleted: Set[str]) -> None:
        """Round 0. A deletion, an edit, a new scale or the first sieves void the surveys."""
        sieves = self.sieves
        self._holders = {worker for worker, answer in answers.items() if answer.pooled}
        replaced = {i.id for one in answers.values() for i in one.items if i.id in deleted}
        if replaced:
            self._withdraw(replaced)
            sieves.edited |= dict.fromkeys(replaced)
        edited = self._receive(answers)
        times = [answer.newest for answer in answers.values() if answer.newest is not None]
        rescaled = bool(times) and sieves.advance(max(times))
        if deleted:
            self._withdraw(deleted - replaced if replaced else deleted)
        if was_whole := sieves.is_whole and bool(sieves.items):
            if self._holders or len(sieves.items) > first_items.capacity(sieves):
                self.queries += first_items.make_sieves(sieves)
            elif self._has_news:
                self.queries += first_items.choose(sieves)
            self._unsieved, self._has_news = {}, False
        if not (rescaled or deleted or edited or was_whole):
            self._begin(answers)
        if not (was_whole and sieves.is_whole):
            self._settle()

    def _withdraw(self, ids: Set[str]) -> None:
        self._has_news = True
        if self.sieves.withdraw(ids):
            self._unsieved.update(dict.fromkeys(self.sieves.items))

    def absorb(self, answers: Mapping[str, Answer]) -> None:
        if self._receive(answers):
            self._surveyed, self._samplers = False, {}
        elif not self._surveyed:
            self._begin(answers)
        else:
            self._advance(answers)
        self._settle()

    def _receive(self, answers: Mapping[str, Answer]) -> bool:
        """True if an edit has voided the sieves."""
        sieves, voided = self.sieves, False
        for worker, answer in answers.items():
            if theirs := answer.singletons:
                sieves.singletons.enter(theirs.values.items(), sieves.k, theirs.rest)
            self._has_news |= bool(answer.items)
            drawn = set(chain.from_iterable(answer.drawn.values()))
            for item in answer.items:
                known = sieves.items.get(item.id)
                self._has_copies |= item.id in self._told_items
                if known is None:
                    sieves.put(item)
                    self._sent.setdefault(worker, []).append(item.id)
                    if item.id not in drawn:
                        self._unsieved[item.id] = None
                elif (update := merged(known, item)) is not known:
                    if is_edit(item, known):
                        voided |= sieves.edit(update)
                    else:
                        sieves.put(update)
                    self._unsieved[item.id] = None
        if voided:
            self._unsieved.update(dict.fromkeys(sieves.items))
        return voided

    def _begin(self, answers: Mapping[str, Answer]) -> None:
        sieves = self.sieves
        self._surveyed = True
        singletons = [answer.best_singleton for answer in answers.values()]
        sieves.best_singleton = max([sieves.best_singleton, *singletons])
        sieves.keep_levels(sieves.levels(sieves.best_singleton))
        for level in sieves.by_level:
            if pools := {w: a.counts[level] for w, a in answers.items() if a.counts.get(level)}:
                self._samplers[level] = ThresholdSampling(sieves, level, pools)

    def _advance(self, answers: Mapping[str, Answer]) -> None:
        for level, sampler in self._samplers.items():
            if sampler.filtering:
                sampler.filtered({w: a.counts.get(level, 0) for w, a in answers.items()})
            else:
                sampler.sampled({w: a.drawn[level] for w, a in answers.items() if level in a.drawn})

    def _settle(self) -> None:
        """The best set goes first: the higher that it lifts LB, the fewer sieves are left."""
        sieves = self.sieves
        improves = not sieves.options.plain
        if self._has_news and improves:
            self.queries += swaps.improve(sieves)
        sizes = {level: len(sampler.sieve) for level, sampler in self._samplers.items()}
        before = sieves.best_set
        self.queries += sieves.offer(i for i in self._unsieved if i in sieves.items)
        self._unsieved, self._has_news = {}, False
        sieves.raise_lower_bound()
        if improves and sieves.best_set is not before:
            self.queries += swaps.improve(sieves)
        for level, sampler in list(self._samplers.items()):
            sampler.filtering |= len(sampler.sieve) > sizes[level]
            if sampler.done or level not in sieves.by_level:
                self.queries += self._samplers.pop(level).queries

    def leave_out(self, worker: str) -> None:
        """The others skip the ids that it sent, so no worker would offer those to every sieve."""
        self._holders.discard(worker)
        self._unsieved.update(dict.fromkeys(self._sent.pop(worker, ())))
        for sampler in self._samplers.values():
            sampler.pools.pop(worker, None)

    def change(self) -> Change | None:
        sieves, told, change = self.sieves, self._told, _described(self._key, self.sieves)
        has_only_grown = sieves.generation == self._told_generation
        is_same = has_only_grown and change == told
        self._told, self._told_generation = replace(change, items=[]), sieves.generation
        if change.best_set == (told.best_set if told else []):
            change.best_set = None
        if change.reserve == (told.reserve if told else []):
            change.reserve = None
        if told and has_only_grown:
            joined = {at: ids[len(told.joined.get(at, ())) :] for at, ids in change.joined.items()}
            change.afresh, change.joined = False, {at: ids for at, ids in joined.items() if ids}
        named = chain(change.best_set or (), *change.joined.values(), change.reserve or ())
        for item_id in sieves.held() if self._has_copies else named:
            if self._told_items.get(item_id) is not (item := sieves.items[item_id]):
                self._told_items[item_id] = item
                change.items.append(item)
        return None if is_same and not change.items else change

    def ask(self, change: Change | None, random: Random) -> tuple[Ask, set[str]] | None:
        ask = Ask(self._key, survey=not self._surveyed)
        # Sampling waits for the best set to settle: its offers fill most sieves with fewer items.
        unsettled = bool(change and change.best_set is not None and not self.sieves.options.plain)
        # A newly held id may have a heavier copy in another worker's buffer.
        shared = bool(change and change.items and len(self._holders) > 1)
        workers = set(self._holders) if ask.survey or unsettled or shared else set()
        for level, sampler in self._samplers.items():
            if sampler.filtering:
                ask.filters[level] = sampler.refused
                workers.update(sampler.pools)
            elif not unsettled:
                for worker, count in Counter(sampler.plan(random)).items():
                    ask.draws.setdefault(worker, {})[level] = count
        workers.update(ask.draws)
        return (ask, workers) if workers else None

    def finish(self) -> int:
        self.sieves.trim()
        return self.queries
