"""Both state machines in one process, with a function call in place of a broker."""

from collections import deque

from sievestream.coordinator.machine import Coordinator
from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.errors import SievestreamError
from sievestream.model.options import Options
from sievestream.model.summary import Summary
from sievestream.objectives.interface import Objective
from sievestream.protocol import messages
from sievestream.worker.machine import Worker

PARTITION = ""


class InProcess:
    """Its clock stands still, so the same input always gives the same batches."""

    def __init__(self, options: Options, objective: Objective) -> None:
        self.coordinator = Coordinator(options, objective, stored=None)
        self._source = Worker("local", lambda _: objective, lane_per_source=True)
        self._source.progress.assign(PARTITION, 0)
        self._offset = 0
        [beat] = self.coordinator.start(0).requests
        self._exchange(self._source.receive(beat, 0))

    def feed(self, chunk: Chunk) -> None:
        for tally in chunk.tallies.values():
            tally.end = self._offset = self._offset + tally.seen
        self._exchange(self._source.feed(chunk, 0))

    def summaries(self, *, newest_only: bool = False, final: bool = False) -> list[Summary]:
        """Flush the buffers, however little they hold, and publish. No window ever closes here."""
        self._source.flushing = True
        self._exchange(self._source.tick(0))
        self._source.flushing = False
        builder, state = self.coordinator.builder, self.coordinator.state
        if not state.boards:
            return [builder.build(None)] if newest_only or not state.options.window else []
        return [
            (builder.publish if builder.is_stale(window) else builder.build)(window, final=final)
            for window in ([max(state.boards)] if newest_only else sorted(state.boards))
        ]

    def _exchange(self, replies: list[messages.Reply]) -> None:
        queue = deque(replies)
        while queue:
            reply = queue.popleft()
            self.coordinator.count_bytes(len(messages.encode(reply)))
            for request in self.coordinator.receive(reply, 0).requests:
                self.coordinator.count_bytes(len(messages.encode(request)))
                queue += self._source.receive(request, 0)
        self._source.progress.stored.clear()
        if len(self.coordinator.state.boards) > limits.OPEN_WINDOWS:
            raise SievestreamError(
                f"the items span more than the limit of {limits.OPEN_WINDOWS:,} windows. "
                "Choose a longer --window, or summarise less at a time"
            )
