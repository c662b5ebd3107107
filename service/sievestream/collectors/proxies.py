"""Which proxy a request goes through: `http_proxy`, `https_proxy` and `no_proxy`, as in curl.

aiohttp's `trust_env` is not used. It gives a websocket neither proxy, passes over a proxy that has
no scheme, and sends the passwords in ~/.netrc, which it then refuses to combine with a token.
"""

import os
from ipaddress import ip_address, ip_network
from typing import Any

import aiohttp
from yarl import URL

_DEFAULT_PORT = 1080


class Request(aiohttp.ClientRequest):
    """A session's `request_class`. The proxy is chosen again after each redirect."""

    def __init__(self, method: str, url: URL, **settings: Any) -> None:
        settings["proxy"] = proxy_for(url)
        super().__init__(method, url, **settings)


def proxy_for(url: URL) -> URL | None:
    """Raises ValueError if the variable cannot be used, and does not quote it: it may be secret."""
    if url.scheme in ("https", "wss"):
        name, value = "https_proxy", _variable("https_proxy")
    else:
        # Never in capitals: under CGI, a request's own header can set HTTP_PROXY.
        name, value = "http_proxy", os.environ.get("http_proxy", "").strip()
    exempt = _variable("no_proxy").lower().replace(",", " ").split()
    if not value or any(_covers(pattern, (url.raw_host or "").rstrip(".")) for pattern in exempt):
        return None
    try:
        proxy = URL(value if "://" in value else f"http://{value}")
    except ValueError:
        proxy = URL()
    if proxy.scheme not in ("http", "https") or not proxy.host:
        raise ValueError(f"{name} should be an http or https address, such as http://proxy:3128")
    if proxy.scheme == "http" and proxy.explicit_port is None:
        return proxy.with_port(_DEFAULT_PORT)
    return proxy


def _variable(name: str) -> str:
    return (os.environ.get(name) or os.environ.get(name.upper(), "")).strip()


def _covers(pattern: str, host: str) -> bool:
    """A pattern is `*`, an IP address, a network such as 10.0.0.0/8, or a domain."""
    try:
        return ip_address(host) in ip_network(pattern.strip("[]"), strict=False)
    except ValueError:
        return pattern == "*" or f".{host}".endswith(f".{pattern.strip('.')}")
