"""The coordinator's work on one board during one batch. All thresholds share each round."""

from collections import Counter
from collections.abc import Mapping
from random import Random

from sievestream.core.board import Board, ItemSet
from sievestream.core.changes import Shadow
from sievestream.core.messages import Answer, Ask
from sievestream.core.sampling import Sampler
from sievestream.objectives.greedy import greedy


class Contest:
    def __init__(self, window: int, board: Board, *, known: bool) -> None:
        self.window = window
        self.board = board
        self.shadow = Shadow(window, board, known=known)
        self.queries = 0
        self._samplers: dict[int, Sampler] = {}
        self._surveyed = False
        self._orphans: dict[str, None] = {}
        """Items that no worker will offer to the sieves that have not seen them."""
        self._sent: dict[str, list[str]] = {}

    def absorb(self, answers: Mapping[str, Answer]) -> None:
        board = self.board
        for worker, answer in answers.items():
            self._sent.setdefault(worker, []).extend(item.id for item in answer.items)
            for item in answer.items:
                board.items.setdefault(item.id, item)
        if self._surveyed:
            self._advance(answers)
        else:
            self._begin(answers)
        board.retune()
        self._retire()

    def _begin(self, answers: Mapping[str, Answer]) -> None:
        board = self.board
        self._surveyed = True
        singletons = [answer.best_singleton for answer in answers.values()]
        board.best_singleton = max([board.best_singleton, *singletons])
        board.retune()
        for level in board.sieves:
            if pools := {w: a.counts[level] for w, a in answers.items() if a.counts.get(level)}:
                self._samplers[level] = Sampler(board, level, pools)

    def _advance(self, answers: Mapping[str, Answer]) -> None:
        for level, sampler in self._samplers.items():
            if sampler.filtering:
                sampler.filtered({w: a.counts.get(level, 0) for w, a in answers.items()})
            else:
                sampler.sampled({w: a.drawn[level] for w, a in answers.items() if level in a.drawn})

    def _retire(self) -> None:
        for level, sampler in list(self._samplers.items()):
            if sampler.done or level not in self.board.sieves:
                self.queries += self._samplers.pop(level).queries

    def leave_out(self, worker: str) -> None:
        self._orphans.update(dict.fromkeys(self._sent.pop(worker, ())))
        for sampler in self._samplers.values():
            sampler.pools.pop(worker, None)

    def ask(self, random: Random) -> tuple[Ask, set[str]] | None:
        """The next round's work and who must answer it, or None when this board is done."""
        if not self._samplers:
            self._settle()
            return None
        ask = Ask(self.window)
        workers: set[str] = set()
        for level, sampler in self._samplers.items():
            if sampler.filtering:
                ask.filters[level] = sampler.refused
                workers.update(sampler.pools)
            else:
                for worker, count in Counter(sampler.plan(random)).items():
                    ask.draws.setdefault(worker, {})[level] = count
        return ask, workers.union(ask.draws)

    def _settle(self) -> None:
        board = self.board
        for item_id in self._orphans:
            board.offer(item_id)
        self._orphans.clear()
        board.retune()
        if not board.options.plain and len(board.answer) < board.k:
            self._top_up()

    def _top_up(self) -> None:
        """The best sieve may have room that other stored items can fill."""
        board = self.board
        answer = ItemSet(board, board.answer)
        others = board.scored(i for i in board.items if i not in answer)
        for item, gain in greedy(board.objective, others, board.scored(answer)):
            if gain <= 0 or len(answer) == board.k:
                break
            answer.add(item.id)
        board.answer = answer
        board.retune()
