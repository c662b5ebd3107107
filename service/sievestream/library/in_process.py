"""Both state machines in one process, with a function call in place of a broker."""

from collections import deque

from sievestream.coordinator.machine import Coordinator
from sievestream.coordinator.state import State
from sievestream.model.chunk import Chunk
from sievestream.model.summary import Summary
from sievestream.protocol import messages
from sievestream.protocol.keys import Key, group_of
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

    def summaries(self, *, final: bool = False) -> list[Summary]:
        state = self._flushed()
        if not (state.by_key or state.options.window or state.options.group_by):
            return [self.coordinator.builder.build(None)]
        return [self._summary(key, final=final) for key in sorted(state.by_key)]

    def summary(self, group: str | None = None) -> Summary:
        """The newest, of all or of one group."""
        state = self._flushed()
        key = state.newest_key
        if group is not None:
            key = max((k for k in state.by_key if (group_of(k) or "") == group), default=None)
        if key is not None and key in state.by_key:
            return self._summary(key, final=False)
        return self.coordinator.builder.build(None).model_copy(update={"group": group or None})

    def _flushed(self) -> State:
        """However little the buffers hold. No window ever closes here."""
        self._worker.flushing = True
        self._exchange(self._worker.tick(0))
        self._worker.flushing = False
        return self.coordinator.state

    def _summary(self, key: Key, *, final: bool) -> Summary:
        builder = self.coordinator.builder
        make = builder.publish if builder.refresh(key, wait=True) else builder.build
        return make(key, final=final)

    def _exchange(self, replies: list[messages.Reply]) -> None:
        queue = deque(replies)
        while queue:
            reply = queue.popleft()
            requests = self.coordinator.receive(reply, 0).requests
            self.coordinator.count_bytes(sum(map(len, map(messages.encode, (reply, *requests)))))
            for request in requests:
                queue += self._worker.receive(request, 0)
        self._worker.progress.stored.clear()
