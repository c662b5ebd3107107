"""HTTP for the collectors that poll: a response is bounded in size, before and after unpacking."""

import zlib
from importlib.metadata import version

import aiohttp
from yarl import URL

from sievestream.collectors import proxies
from sievestream.collectors.backoff import retry_after

BODY_BYTES = 8 * 2**20
HEADER_BYTES = 2**16
SECONDS = 30.0
FAILURES = (aiohttp.ClientError, OSError, ValueError)
"""What a server or the network can cause. A timeout is an OSError."""


class StatusError(ValueError):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        super().__init__(f"the server answered with status {response.status}")
        self.status, self.wait = response.status, retry_after(response.headers)


class TooLargeError(ValueError):
    def __init__(self, limit: int) -> None:
        super().__init__(f"it is larger than the limit of {limit:,} bytes")


def session(user_agent: str | None = None, *, cookies: bool = False) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        headers={
            "User-Agent": user_agent or f"sievestream/{version('sievestream')}",
            "Accept-Encoding": "gzip",
        },
        timeout=aiohttp.ClientTimeout(total=SECONDS),
        # `unsafe` only lets a host that is an IP address set cookies too.
        cookie_jar=aiohttp.CookieJar(unsafe=True, quote_cookie=False)
        if cookies
        else aiohttp.DummyCookieJar(),
        auto_decompress=False,
        request_class=proxies.Request,
        max_line_size=HEADER_BYTES,
        max_field_size=HEADER_BYTES,
    )


def web_address(text: str) -> URL | None:
    try:
        url = URL(text)
        return url.with_fragment(None) if url.scheme in ("http", "https") and url.host else None
    except ValueError:
        return None


async def body(response: aiohttp.ClientResponse, limit: int | None = None) -> bytes:
    if response.status != 200:
        raise StatusError(response)
    limit, data = limit or BODY_BYTES, bytearray()
    async for chunk in response.content.iter_any():
        data += chunk
        if len(data) > limit:
            raise TooLargeError(limit)
    if data.startswith(b"\x1f\x8b"):
        return _unpacked(data, 16 + zlib.MAX_WBITS, limit)
    if response.headers.get("Content-Encoding", "").lower() == "deflate":
        # Some servers leave out the zlib header, which names method 8 and is a multiple of 31.
        has_header = len(data) > 1 and data[0] & 0x0F == 8 and int.from_bytes(data[:2]) % 31 == 0
        return _unpacked(data, zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS, limit)
    return bytes(data)


def _unpacked(data: bytearray, wbits: int, limit: int) -> bytes:
    unpacker = zlib.decompressobj(wbits)
    try:
        unpacked = unpacker.decompress(data, limit + 1)
    except zlib.error:
        raise ValueError("its compression is broken") from None
    if len(unpacked) > limit:
        raise TooLargeError(limit)
    if not unpacker.eof:
        raise ValueError("the answer was cut short")
    return unpacked


def reason(error: Exception) -> str:
    """aiohttp's own messages can quote the request, which may hold a secret."""
    match error:
        case TimeoutError():
            return "the server took too long"
        case aiohttp.TooManyRedirects():
            return "it redirects in a circle"
        case aiohttp.InvalidURL() | aiohttp.NonHttpUrlClientError():
            return "it leads to something that is not an http or https address"
        case aiohttp.ClientProxyConnectionError():
            return f"the proxy at {error.host}:{error.port} cannot be reached"
        case aiohttp.ClientHttpProxyError():
            return f"the proxy answered with status {error.status}"
        case aiohttp.ClientConnectorError():
            return str(error)
        case aiohttp.ClientResponseError() if "Got more than" in error.message:
            return f"a header is longer than the limit of {HEADER_BYTES:,} bytes"
        case aiohttp.ClientResponseError():
            return "the answer is not HTTP"
        case aiohttp.ClientError() | OSError():
            return "the connection was dropped"
    return str(error).rstrip(".")
