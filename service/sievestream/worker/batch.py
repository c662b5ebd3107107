"""A worker's part in one batch: it freezes the buffer, and answers each round from it."""

from math import ceil
from random import Random

from sievestream.protocol.messages import Answer, Report, Round
from sievestream.sieves.frozen_buffer import FrozenBuffer
from sievestream.worker.buffer import Buffer
from sievestream.worker.replica import Replica

_FEWEST_OFFERS = 4


class WorkerBatch:
    def __init__(self, worker: str, replica: Replica, buffer: Buffer, random: Random) -> None:
        self._worker, self._replica, self._buffer, self._random = worker, replica, buffer, random
        self._pools: dict[int, FrozenBuffer] = {}

    def report(self, request: Round) -> Report:
        answers = self._open(len(request.workers)) if request.number == 0 else self._ask(request)
        report = Report(self._worker, request.epoch, request.batch, request.number, answers)
        if request.number == 0:
            report.deleted = list(self._buffer.deleted)
        counters: list[Buffer | FrozenBuffer] = [self._buffer, *self._pools.values()]
        for counter in counters:
            report.queries += counter.queries
            counter.queries = 0
        return report

    def _open(self, workers: int) -> list[Answer]:
        replica, options = self._replica, self._replica.options
        # Offers from different workers displace each other, so together they stay well under k.
        quota = max(_FEWEST_OFFERS, ceil(options.k / (1 if workers == 1 else 4 * workers)))
        groups = self._buffer.by_window(options.window_ms)
        answers = []
        for window, trace in self._buffer.traces.items():
            board = replica.board(window)
            answers.append(answer := Answer(window, trace.newest, window in groups))
            if trace.singletons.values or trace.singletons.rest:
                answer.singletons = trace.singletons
            if window in groups:
                self._pools[window] = pool = FrozenBuffer(
                    board, groups[window], quota, self._random
                )
                if self._can_score(window, trace.newest):
                    pool.survey(board, replica.deleted_ids.ids, answer)
        replica.boards.rest_all_but(self._buffer.traces)
        return answers

    def _can_score(self, window: int, newest: float | None) -> bool:
        """If not, the coordinator moves the scale, and asks for the survey then."""
        ageing = self._replica.board(window).decay
        return ageing is None or newest is None or newest <= ageing.horizon

    def _ask(self, request: Round) -> list[Answer]:
        answers = []
        for ask in request.asks:
            if pool := self._pools.get(ask.window):
                board = self._replica.board(ask.window)
                answers.append(answer := Answer(ask.window))
                if ask.survey:
                    pool.survey(board, self._replica.deleted_ids.ids, answer)
                else:
                    pool.answer(board, ask, self._worker, answer)
        return answers
