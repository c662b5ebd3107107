"""Both state machines in one process, with a function call in place of a broker."""

from collections import deque

from sievestream.coordinator.machine import Coordinator
from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import Summary
from sievestream.protocol import messages
from sievestream.protocol.selector import Selector
from sievestream.worker.machine import Worker

PARTITION = ""


class InProcess:
    """Its clock stands still, so the same input always gives the same batches."""

    def __init__(self, selector: Selector) -> None:
        self.coordinator = Coordinator(selector, stored=None)
        self._worker = Worker("local", lambda _: selector, per_source=True)
        self._worker.progress.assign(PARTITION, 0)
        self._offset = 0
        [beat] = self.coordinator.start(0).requests
        self._exchange(self._worker.receive(beat, 0))

    def feed(self, chunk: Chunk) -> None:
        for tally in chunk.tallies.values():
            tally.end = self._offset = self._offset + tally.seen
        self._exchange(self._worker.feed(chunk, 0))

    def summaries(self, *, newest_only: bool = False, final: bool = False) -> list[Summary]:
        """Flush the buffers, however little they hold, and publish. No window ever closes here."""
        self._worker.flushing = True
        self._exchange(self._worker.tick(0))
        self._worker.flushing = False
        builder, state = self.coordinator.builder, self.coordinator.state
        if not state.by_key:
            return [builder.build(None)] if newest_only or not state.options.window else []
        return [
            (builder.publish if builder.refresh(window, wait=True) else builder.build)(
                window, final=final
            )
            for window in ([max(state.by_key)] if newest_only else sorted(state.by_key))
        ]

    def _exchange(self, replies: list[messages.Reply]) -> None:
        queue = deque(replies)
        while queue:
            reply = queue.popleft()
            self.coordinator.count_bytes(len(messages.encode(reply)))
            for request in self.coordinator.receive(reply, 0).requests:
                self.coordinator.count_bytes(len(messages.encode(request)))
                queue += self._worker.receive(request, 0)
        self._worker.progress.stored.clear()
        if len(self.coordinator.state.by_key) > limits.OPEN_WINDOWS:
            raise SievestreamError(
                f"the items span more than the limit of {limits.OPEN_WINDOWS:,} windows. "
                "Choose a longer --window, or summarise less at a time"
            )
