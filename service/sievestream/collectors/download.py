"""HTTP for the collectors: bounded downloads, proxies, and waiting after a failure."""

import os
import random
import time
import zlib
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from ipaddress import ip_address, ip_network
from typing import Any

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError
from yarl import URL

from sievestream.collectors.output import Output

BODY_BYTES = 8 * 2**20
HEADER_BYTES = 2**16
SECONDS = 30.0
FIRST_BACKOFF_SECONDS = 1.0
LONGEST_BACKOFF_SECONDS = 60.0
LONGEST_RETRY_AFTER_SECONDS = 3600.0
_PROXY_PORT = 1080
FAILURES = (aiohttp.ClientError, HttpProcessingError, OSError, ValueError, zlib.error)
"""What a server or the network can cause. A timeout is an OSError."""


class StatusError(ValueError):
    def __init__(self, response: aiohttp.ClientResponse, name: str = "") -> None:
        """`name` is the server's own word for the error, if it gives one."""
        super().__init__(f"the server answered with status {response.status} {name}".rstrip())
        self.status, self.name, self.wait = response.status, name, retry_after(response.headers)
        self.location = response.headers.get("Location")


def status(error: Exception) -> int:
    """0 unless the server answered."""
    return error.status if isinstance(error, StatusError) else 0


def is_refusal(error: Exception) -> bool:
    """Whether the server would give the same answer again."""
    return 0 < status(error) < 500 and status(error) not in (408, 429)


def session(user_agent: str | None = None, **settings: Any) -> aiohttp.ClientSession:
    user_agent = user_agent or f"sievestream/{version('sievestream')}"
    return aiohttp.ClientSession(
        headers={"User-Agent": user_agent, "Accept-Encoding": "gzip"},
        auto_decompress=False,
        timeout=aiohttp.ClientTimeout(total=SECONDS),
        # `unsafe` only lets a host that is an IP address set cookies too.
        cookie_jar=aiohttp.CookieJar(unsafe=True, quote_cookie=False),
        request_class=_ProxiedRequest,
        max_line_size=HEADER_BYTES,
        max_field_size=HEADER_BYTES,
        **settings,
    )


def web_address(text: str, schemes: tuple[str, ...] = ("http", "https")) -> URL | None:
    try:
        url = URL(text)
        return url.with_fragment(None) if url.scheme in schemes and url.host else None
    except ValueError:
        return None


async def body(response: aiohttp.ClientResponse, limit: int, advice: str = "") -> bytes:
    """Unpacked here, since aiohttp takes an answer that was cut short for a whole one."""
    if response.status != 200:
        raise StatusError(response)
    data = bytearray()
    async for chunk in response.content.iter_any():
        data += chunk
        if len(data) > limit:
            break
    # A feed.xml.gz has no Content-Encoding, and some servers name one that they have not used.
    is_gzip = data.startswith(b"\x1f\x8b")
    if len(data) <= limit and (is_gzip or response.headers.get("Content-Encoding") == "deflate"):
        # Some servers leave out deflate's header, which is a multiple of 31.
        has_header = is_gzip or int.from_bytes(data[:2]) % 31 == 0
        unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        data[:] = unpacker.decompress(data, limit + 1)
        if len(data) <= limit and not unpacker.eof:
            raise ValueError("the answer was cut short")
    if len(data) > limit:
        raise ValueError(f"it is larger than the limit of {limit:,} bytes{advice}")
    return bytes(data)


def reason(error: Exception) -> str:
    """aiohttp's own messages can quote the request, which may hold a secret."""
    match error:
        case TimeoutError():
            return "the server took too long"
        case aiohttp.TooManyRedirects():
            return "it redirects in a circle"
        case aiohttp.InvalidURL() | aiohttp.NonHttpUrlClientError():
            return "it leads to something that is not an http or https address"
        case aiohttp.ClientHttpProxyError():
            return f"the proxy answered with status {error.status}"
        case aiohttp.ClientConnectorError():
            return str(error)
        case aiohttp.ClientResponseError() | HttpProcessingError():
            return f"the answer cannot be used: {error.message[:200]!r}"
        case aiohttp.ClientError() | OSError() | zlib.error():
            return "the connection was dropped, or the answer is damaged"
    return str(error).rstrip(".")


class _ProxiedRequest(aiohttp.ClientRequest):
    """A request that chooses its proxy, and does so again after each redirect.

    aiohttp's `trust_env` is not used. It gives a websocket neither proxy, passes over one with no
    scheme, and sends the passwords in ~/.netrc, which it then refuses to combine with a token.
    """

    def __init__(self, method: str, url: URL, **settings: Any) -> None:
        settings["proxy"] = proxy_for(url)
        super().__init__(method, url, **settings)


def proxy_for(url: URL) -> URL | None:
    """By `http_proxy`, `https_proxy` and `no_proxy`, as in curl.

    Raises ValueError if the variable cannot be used, and does not quote it: it may be secret.
    """
    if url.scheme in ("https", "wss"):
        name, value = "https_proxy", _variable("https_proxy")
    else:
        # Never in capitals: under CGI, a request's own header can set HTTP_PROXY.
        name, value = "http_proxy", os.environ.get("http_proxy", "").strip()
    exempt = _variable("no_proxy").lower().replace(",", " ").split()
    if not value or any(_covers(pattern, (url.raw_host or "").rstrip(".")) for pattern in exempt):
        return None
    proxy = web_address(value if "://" in value else f"http://{value}")
    if proxy is None:
        raise ValueError(f"{name} should be an http or https address, such as http://proxy:3128")
    if proxy.scheme == "http" and proxy.explicit_port is None:
        return proxy.with_port(_PROXY_PORT)
    return proxy


def _variable(name: str) -> str:
    return (os.environ.get(name) or os.environ.get(name.upper(), "")).strip()


def _covers(pattern: str, host: str) -> bool:
    """A pattern is `*`, an IP address, a network such as 10.0.0.0/8, or a domain."""
    try:
        return ip_address(host) in ip_network(pattern.strip("[]"), strict=False)
    except ValueError:
        return pattern == "*" or f".{host}".endswith(f".{pattern.strip('.')}")


class Backoff:
    """A wait that doubles with each failure. Jitter keeps clients from all coming back at once."""

    def __init__(
        self, output: Output, shortest: float = 0, longest: float = LONGEST_BACKOFF_SECONDS
    ) -> None:
        self._output, self._shortest, self._longest = output, shortest, longest
        self.reset()

    def reset(self) -> None:
        self._seconds = self._shortest or FIRST_BACKOFF_SECONDS

    def after(self, source: str, error: Exception) -> float:
        """Counts the failure, tells the user, and returns the seconds to wait."""
        asked = error.wait if isinstance(error, StatusError) else 0
        seconds = max(self._seconds * random.uniform(0.5, 1), self._shortest, asked)
        self._seconds = min(2 * self._seconds, self._longest)
        self._output.count("error")
        self._output.tried(source, reason(error))
        self._output.warn(f"{source}: {reason(error)}. Next try in {seconds:.1f} s.")
        return seconds


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that Retry-After asks for, as a number or a date. 0 if absent or unreadable."""
    value = headers.get("Retry-After", "").strip()
    try:
        if value.replace(".", "", 1).isdigit():
            seconds = float(value)
        else:
            seconds = http_date(value) - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), LONGEST_RETRY_AFTER_SECONDS)


def http_date(date: str) -> float:
    moment = parsedate_to_datetime(date)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
