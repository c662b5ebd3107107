"""HTTP for the collectors that poll: a response is bounded in size, before and after unpacking."""

import zlib
from importlib.metadata import version

import aiohttp
from yarl import URL

from sievestream.collectors.backoff import retry_after

BODY_BYTES = 8 * 2**20
SECONDS = 30.0
FAILURES = (aiohttp.ClientError, OSError, ValueError)
"""What a server or the network can cause. A timeout is an OSError."""


class StatusError(ValueError):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        super().__init__(f"the server answered with status {response.status}")
        self.status, self.wait = response.status, retry_after(response.headers)


def session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        headers={"User-Agent": f"sievestream/{version('sievestream')}", "Accept-Encoding": "gzip"},
        timeout=aiohttp.ClientTimeout(total=SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
    )


def web_address(text: str) -> URL | None:
    try:
        url = URL(text)
        return url.with_fragment(None) if url.scheme in ("http", "https") and url.host else None
    except ValueError:
        return None


async def body(response: aiohttp.ClientResponse) -> bytes:
    if response.status != 200:
        raise StatusError(response)
    data = bytearray()
    async for chunk in response.content.iter_any():
        data += chunk
        _check_size(data)
    if not data.startswith(b"\x1f\x8b") and response.headers.get("Content-Encoding") != "deflate":
        return bytes(data)
    unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS)
    try:
        unpacked = unpacker.decompress(data, BODY_BYTES + 1)
    except zlib.error:
        raise ValueError("its compression is broken") from None
    _check_size(unpacked)
    if not unpacker.eof:
        raise ValueError("the answer was cut short")
    return unpacked


def _check_size(data: bytes | bytearray) -> None:
    if len(data) > BODY_BYTES:
        raise ValueError(f"it is larger than the limit of {BODY_BYTES:,} bytes")


def reason(error: Exception) -> str:
    """aiohttp's own messages can quote the request, which may hold a secret."""
    match error:
        case TimeoutError():
            return "the server took too long"
        case aiohttp.TooManyRedirects():
            return "it redirects in a circle"
        case aiohttp.InvalidURL() | aiohttp.NonHttpUrlClientError():
            return "it leads to something that is not an http or https address"
        case aiohttp.ClientConnectorError():
            return str(error)
        case aiohttp.ClientResponseError():
            return "the answer is not HTTP"
        case aiohttp.ClientError() | OSError():
            return "the connection was dropped"
    return str(error).rstrip(".")
