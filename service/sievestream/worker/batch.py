"""A worker's part in one batch: it freezes the buffer, and answers each round from it."""

from random import Random

from sievestream.protocol.deleted_ids import deleted_sources
from sievestream.protocol.keys import Key
from sievestream.protocol.messages import Answer, Report, Round
from sievestream.protocol.selector import Frozen, Participant
from sievestream.worker.buffer import Buffer
from sievestream.worker.replica import Replica


class WorkerBatch:
    def __init__(self, worker: str, replica: Replica, buffer: Buffer, random: Random) -> None:
        self._worker, self._replica, self._buffer, self._random = worker, replica, buffer, random
        self._frozen: dict[Key, Frozen] = {}
        self._withdrawn: set[str] = set()

    def report(self, request: Round) -> Report:
        report = Report(self._worker, request.epoch, request.batch, request.number, [])
        if request.number == 0:
            report.answers = self._open(len(request.workers))
            report.deleted = list(self._buffer.deleted)
        deleted = self._replica.deleted_ids.ids
        if sources := deleted_sources(request.deleted):
            self._withdrawn = {i.id for i in self._buffer.items if i.source in sources}
        deleted = deleted | self._withdrawn if self._withdrawn else deleted
        for ask in request.asks:
            if frozen := self._frozen.get(ask.key):
                report.answers.append(answer := Answer(ask.key))
                frozen.answer(ask, deleted, answer)
        counters: list[Buffer | Frozen] = [self._buffer, *self._frozen.values()]
        for counter in counters:
            report.queries += counter.queries
            counter.queries = 0
        return report

    def _open(self, workers: int) -> list[Answer]:
        replica, answers = self._replica, self._buffer.answers
        buffered = self._buffer.by_key(replica.options)
        participant = Participant(self._worker, workers, len(buffered), self._random)
        for key in filter(buffered.__contains__, answers):
            frozen = replica.by_key[key].freeze(buffered[key], participant)
            self._frozen[key], answers[key].pooled = frozen, True
            frozen.answer(None, replica.deleted_ids.ids, answers[key])
        replica.by_key.drop_caches_except(answers)
        return list(answers.values())
