"""One websocket to Jetstream, and the ways in which it can fail."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiohttp
import msgspec
from yarl import URL

from sievestream.collectors.bluesky_events import COLLECTIONS
from sievestream.collectors.download import proxy_for, retry_after
from sievestream.model.errors import SievestreamError, UsageError

PUBLIC_URLS = tuple(
    f"wss://jetstream{number}.us-{coast}.bsky.network/subscribe"
    for number in (2, 1)
    for coast in ("east", "west")
)
# Longer than the 30 s between Jetstream's own pings.
STALL_SECONDS = 40.0
FRAME_BYTES = 16 * 2**20
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_NO_DICTIONARY = "compressed frames need Jetstream's own zstd dictionary, which is not included"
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
    try:
        address = URL(url)
    except ValueError:
        address = URL()
    if address.scheme not in _SCHEMES or not address.host:
        raise UsageError(f"--url {url}: give an address that starts with wss:// or ws://")
    if address.query.get("compress") == "true":
        raise UsageError(f"--url: leave out compress=true, because {_NO_DICTIONARY}")
    return address.with_path("/subscribe", keep_query=True) if address.path == "/" else address


def _asking(url: URL, cursor: int) -> URL:
    """Each version refuses or ignores the other's name for the filter."""
    name = "collections" if url.path.endswith(".subscribeEvents") else "wantedCollections"
    kept = [(k, v) for k, v in url.query.items() if k not in ("collections", "wantedCollections")]
    url = url.with_query([*kept, *((name, collection) for collection in COLLECTIONS)])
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
        except aiohttp.ClientHttpProxyError as error:
            # Its own message has the proxy's address, which may hold a password.
            raise DroppedError(f"the proxy answered HTTP {error.status}") from None
        except aiohttp.ClientResponseError as error:
            raise DroppedError(f"its answer cannot be used: {error.message!r}") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DroppedError(str(error) or "it did not answer") from None
        yield socket


async def _open(
    session: aiohttp.ClientSession, url: URL, cursor: int
) -> aiohttp.ClientWebSocketResponse:
    for _ in range(_REDIRECTS + 1):
        try:
            return await session.ws_connect(
                _asking(url, cursor), max_msg_size=FRAME_BYTES, autoping=False, proxy=proxy_for(url)
            )
        except _MovedError as moved:
            target = url.join(URL(str(moved)))
        if target.scheme not in (_SECURE if url.scheme in _SECURE else _SCHEMES):
            raise DroppedError(f"it redirects from {url.scheme} to {target.scheme}")
        url = target.update_query(url.query)
    raise DroppedError("it redirects too many times")


async def _next_message(socket: aiohttp.ClientWebSocketResponse) -> aiohttp.WSMessage:
    """Halfway through a silence it pings, to tell a quiet server from a dead one."""
    with suppress(TimeoutError):
        return await socket.receive(STALL_SECONDS / 2)
    async with asyncio.timeout(STALL_SECONDS / 2):
        await socket.ping()
        return await socket.receive()


async def receive(socket: aiohttp.ClientWebSocketResponse) -> str | bytes | None:
    """The next frame, or None for a ping or a pong, which shows only that the server is there."""
    try:
        message = await _next_message(socket)
        if message.type is aiohttp.WSMsgType.PING:
            await socket.pong(message.data)
    except (aiohttp.ClientError, OSError) as error:
        raise DroppedError(str(error) or f"nothing came for {STALL_SECONDS:g} s") from None
    if message.type in (aiohttp.WSMsgType.PING, aiohttp.WSMsgType.PONG):
        return None
    if isinstance(message.data, bytes) and message.data.startswith(_ZSTD_MAGIC):
        raise SievestreamError(f"Jetstream compresses, and {_NO_DICTIONARY}. Check --url")
    if isinstance(message.data, str | bytes):
        return message.data
    if isinstance(message.data, aiohttp.WebSocketError):
        raise UnreadableError(str(message.data))
    raise DroppedError("the connection was closed")
