"""What keeps readers from competing with the batches: a queue for each route, and a cache."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

T = TypeVar("T")

_REST = 4
"""After a piece of work, a route's thread sleeps this many times as long as the work took."""
_CACHED = 32


def bounded(handler: Handler, most: int, *, retry_seconds: int = 1) -> Handler:
    """Refuses a request at once if this handler already has the `most` that it may have."""
    places = asyncio.Semaphore(most)

    async def admit(request: web.Request) -> web.StreamResponse:
        if places.locked():
            # The page knows this refusal by its first word.
            text = f"busy: this route has reached its limit of {most} requests\n"
            return web.Response(status=503, text=text, headers={"Retry-After": str(retry_seconds)})
        async with places:
            return await handler(request)

    return admit


class RouteThread:
    """A route's own thread. It rests between jobs, as it shares the interpreter with the agents."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "route")
        self._rests_until = 0.0

    async def run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._paced, work)

    def _paced(self, work: Callable[[], T]) -> T:
        time.sleep(max(0, self._rests_until - time.monotonic()))
        began = time.thread_time()
        result = work()
        self._rests_until = time.monotonic() + _REST * (time.thread_time() - began)
        return result


class Cache(Generic[T]):
    """The values last made from one version of the data. Each is made once, however many ask."""

    def __init__(self) -> None:
        self._making = asyncio.Lock()
        self._version: object = None
        self._values: dict[Hashable, T] = {}

    async def get(self, version: object, key: Hashable, make: Callable[[], Awaitable[T]]) -> T:
        if version == self._version and key in self._values:
            return self._values[key]
        async with self._making:
            if version != self._version:
                self._version, self._values = version, {}
            if key not in self._values:
                self._values[key] = await make()
            if len(self._values) > _CACHED:
                del self._values[next(iter(self._values))]
            return self._values[key]
