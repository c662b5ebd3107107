"""Feeds one of the algorithms, and turns its answer into a summary."""

import logging
from collections.abc import Callable
from functools import partial

from sievestream.algorithms.preemption import Preemption, TwoStage
from sievestream.algorithms.robust import Robust, RobustStream, StarT
from sievestream.algorithms.sets import Algorithm, Offline, Problem, greedy
from sievestream.algorithms.sieve import SampleOne, Sieve, Streak, p_pass, salsa
from sievestream.model.chunk import Chunk
from sievestream.model.errors import UsageError
from sievestream.model.item import Item
from sievestream.model.options import Method, Options, flag
from sievestream.model.summary import Stats, Summary, moment, pick
from sievestream.objectives import logdet
from sievestream.objectives.interface import Objective
from sievestream.objectives.logdet import LogDet

_ALGORITHMS: dict[str, Callable[[Problem], Algorithm]] = {
    "sieve++": Sieve,
    "sieve": Sieve,
    "sample-one": SampleOne,
    "preemption": Preemption,
    "greedy": partial(Offline, greedy),
    "salsa": partial(Offline, salsa),
    "p-pass": partial(Offline, p_pass),
    "streak": Streak,
    "robust": Robust,
    "robust-stream": RobustStream,
    "star-t": StarT,
    "two-stage": TwoStage,
}


class Runner:
    def __init__(self, options: Options, method: Method, objectives: list[Objective]) -> None:
        for name in ("window", "half_life", "group_by", "last", "board"):
            if getattr(options, name):
                raise UsageError(f"{method.algorithm} has no {flag(name)}. The default has")
        if method.algorithm == "sieve":
            method = method.model_copy(update={"prune": False})
        self._problem = Problem(options, method, objectives)
        self._algorithm = _ALGORITHMS[method.algorithm](self._problem)
        self._counts = dict.fromkeys(("seen", "rejected", "skipped"), 0)
        self._newest: float | None = None
        self._sequence = 0
        self._shown: list[str] = []

    def feed(self, chunk: Chunk) -> None:
        problem, algorithm = self._problem, self._algorithm
        for name in self._counts:
            self._counts[name] += sum(getattr(tally, name) for tally in chunk.tallies.values())
        if self._newest is None and len(chunk):
            self._fit(list(map(chunk.item, range(len(chunk)))))
        for item_id in chunk.deleted:
            problem.deleted.add(item_id)
            algorithm.delete(item_id)
        for item in map(chunk.item, range(len(chunk))):
            if item.id not in problem.deleted:
                self._newest = item.time if self._newest is None else max(self._newest, item.time)
                algorithm.add(algorithm.prepare(item))

    def _fit(self, first: list[Item]) -> None:
        """Before anything is scored."""
        options = self._problem.options
        for objective in self._problem.objectives:
            if isinstance(objective, LogDet) and options.bandwidth == "auto":
                objective.bandwidth = logdet.measured(first)
        if objection := logdet.objection(first, options):
            logging.getLogger(__name__).warning("%s", objection)

    def summaries(self, *, final: bool = False) -> list[Summary]:
        return [self.summary()]

    def summary(self, group: str | None = None) -> Summary:
        picks = [pick(item, gain) for item, gain in self._algorithm.ranked()]
        before, options = self._shown, self._problem.options
        self._shown, cost = [one.id for one in picks], self._problem.cost
        self._sequence += 1
        stats = Stats(
            **self._counts,
            late=0,
            batches=cost.batches,
            rounds=cost.rounds,
            oracle_queries=cost.queries,
            items_sent=cost.taken,
            bytes_sent=0,
            stored=len(cost.holders),
            peak_stored=cost.peak_stored,
            peak_sieve_items=cost.peak_places,
        )
        return Summary(
            sequence=self._sequence,
            as_of=None if self._newest is None else moment(self._newest),
            window=None,
            muted=bool(options.mute) or None,
            objective=options.objective,
            k=options.k,
            value=sum(one.gain for one in picks),
            upper_bound=None,
            items=picks,
            entered=[item_id for item_id in self._shown if item_id not in before],
            left=[item_id for item_id in before if item_id not in self._shown],
            stats=stats,
        )
