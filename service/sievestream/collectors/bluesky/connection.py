"""One websocket to Jetstream, and the ways in which it can fail."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiohttp
import msgspec
from yarl import URL

from sievestream.collectors.backoff import retry_after
from sievestream.collectors.bluesky.events import POSTS, REPOSTS
from sievestream.model.errors import UsageError

STALL_SECONDS = 30.0
FRAME_BYTES = 16 * 2**20
_REDIRECTS = 5
_SECURE = ("wss", "https")
_SCHEMES = ("ws", "http", *_SECURE)


class DroppedError(Exception):
    """The connection ended, or could not be made."""


class UnreadableError(DroppedError):
    """A frame broke the rules of websockets, which ends the connection."""


class RefusedError(DroppedError):
    def __init__(self, response: aiohttp.ClientResponse, body: bytes) -> None:
        self.status, self.wait, self.name = response.status, retry_after(response.headers), ""
        with suppress(ValueError, TypeError, LookupError, RecursionError):
            self.name = str(msgspec.json.decode(body)["error"])
        super().__init__(f"HTTP {self.status} {self.name or response.reason}")


class _MovedError(Exception):
    """aiohttp would follow a redirect without our parameters, and so without the cursor."""


def parse(url: str) -> URL:
    with suppress(ValueError):
        if (address := URL(url)).scheme in _SCHEMES and address.host:
            return (
                address.with_path("/subscribe", keep_query=True) if address.path == "/" else address
            )
    raise UsageError(f"--url {url}: give an address that starts with wss:// or ws://")


def _asking(url: URL, cursor: int) -> URL:
    """Each version refuses or ignores the other's name for the filter."""
    name = "collections" if url.path.endswith(".subscribeEvents") else "wantedCollections"
    kept = [(k, v) for k, v in url.query.items() if k not in ("collections", "wantedCollections")]
    url = url.with_query([*kept, (name, POSTS), (name, REPOSTS)])
    return url.update_query(cursor=cursor) if cursor else url


async def _refuse(response: aiohttp.ClientResponse) -> None:
    if response.status != 101:
        raise RefusedError(response, await response.content.read(4096))


async def _moved(_: object, __: object, redirect: aiohttp.TraceRequestRedirectParams) -> None:
    raise _MovedError(redirect.response.headers.get("Location", ""))


@asynccontextmanager
async def connected(url: URL, cursor: int) -> AsyncIterator[aiohttp.ClientWebSocketResponse]:
    """It hangs up without a closing handshake, which a stalled server would never finish."""
    redirects = aiohttp.TraceConfig()
    redirects.on_request_redirect.append(_moved)
    async with aiohttp.ClientSession(
        headers={"User-Agent": "sievestream"}, raise_for_status=_refuse, trace_configs=[redirects]
    ) as session:
        try:
            async with asyncio.timeout(STALL_SECONDS):
                socket = await _open(session, url, cursor)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DroppedError(str(error) or "it did not answer") from None
        yield socket


async def _open(
    session: aiohttp.ClientSession, url: URL, cursor: int
) -> aiohttp.ClientWebSocketResponse:
    for _ in range(_REDIRECTS + 1):
        try:
            return await session.ws_connect(_asking(url, cursor), max_msg_size=FRAME_BYTES)
        except _MovedError as moved:
            target = url.join(URL(str(moved)))
        if target.scheme not in (_SECURE if url.scheme in _SECURE else _SCHEMES):
            raise DroppedError(f"it redirects from {url.scheme} to {target.scheme}")
        url = target.update_query(url.query)
    raise DroppedError("it redirects too many times")


async def receive(socket: aiohttp.ClientWebSocketResponse) -> str | bytes:
    try:
        async with asyncio.timeout(STALL_SECONDS):
            message = await socket.receive()
    except (aiohttp.ClientError, OSError) as error:
        raise DroppedError(str(error) or f"nothing came for {STALL_SECONDS:g} s") from None
    if isinstance(message.data, str | bytes):
        return message.data
    if isinstance(message.data, aiohttp.WebSocketError):
        raise UnreadableError(str(message.data))
    raise DroppedError("the connection was closed")
