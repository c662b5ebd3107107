"""The user's properties for librdkafka and a Schema Registry, from a file and the environment."""

import logging
import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

from yarl import URL

from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError

log = logging.getLogger(__name__)


_PREFIX = "SIEVESTREAM_KAFKA_"
_SECRET = re.compile(
    r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|user\.info|auth\.token"
)
# Vendors' files hold a Schema Registry's settings too, which librdkafka would refuse.
_REGISTRY = ("schema.registry.", "basic.auth.", "bearer.auth.")
_REGISTRY_TAKES = re.compile(
    r"url|proxy|basic\.auth\.user\.info|bearer\.auth\..+"
    r"|ssl\.((ca|certificate|key)\.location|key\.password)"
)


def load(cluster: Cluster) -> dict[str, str]:
    """`--broker` wins over the environment, and that over the file."""
    given = {n: value for n, value in _given(cluster).items() if not n.startswith(_REGISTRY)}
    properties = {"bootstrap.servers": cluster.broker} | given
    if "request.required.acks" in properties:
        properties["acks"] = properties.pop("request.required.acks")
    if "broker" in cluster.model_fields_set:
        properties["bootstrap.servers"] = cluster.broker
    if "sasl.password" in properties and "security.protocol" not in properties:
        raise UsageError(
            "sasl.password is set, but would not be used. Set security.protocol too, to SASL_SSL"
        )
    return properties


def of_registry(cluster: Cluster) -> dict[str, str]:
    """By the names of confluent-kafka's client, with no password in `url`. Empty without a URL."""
    given = _given(cluster)
    found = {n.removeprefix(_REGISTRY[0]): v for n, v in given.items() if n.startswith(_REGISTRY)}
    urls = cluster.schema_registry or found.get("url")
    if not urls:
        return {}
    if found.pop("basic.auth.credentials.source", "").upper() == "SASL_INHERIT":
        login = given.get("sasl.username", ""), given.get("sasl.password", "")
        found["basic.auth.user.info"] = ":".join(login)
    addresses = [_address(url.strip()) for url in urls.split(",")]
    first = addresses[0]
    if first.user:
        found["basic.auth.user.info"] = f"{first.user}:{first.password or ''}"
    found["url"] = ",".join(str(address.with_user(None)) for address in addresses)
    ignored = sorted(name for name in found if not _REGISTRY_TAKES.fullmatch(name))
    if ignored:
        log.warning("these settings of the Schema Registry are ignored: %s", ", ".join(ignored))
    return {name: value for name, value in found.items() if name not in ignored}


def _address(url: str) -> URL:
    with suppress(ValueError):
        address = URL(url)
        # An unescaped /, ? or # in a password leaves its @ after the host.
        rest = address.path_qs + address.fragment
        if address.scheme in ("http", "https") and address.host and "@" not in rest:
            return address
    # The URL is not shown: it may hold a password.
    raise UsageError(
        "--schema-registry, or schema.registry.url: write it as https://host:port. "
        "A password is best given as basic.auth.user.info"
    )


def _given(cluster: Cluster) -> dict[str, str]:
    properties = _parse(cluster.kafka_config) if cluster.kafka_config else {}
    for variable, value in os.environ.items():
        if variable.startswith(_PREFIX) and variable != f"{_PREFIX}CONFIG" and value:
            name = variable.removeprefix(_PREFIX).removesuffix("_FILE").lower().replace("_", ".")
            is_file = variable.endswith("_FILE")
            properties[name] = _read(Path(value), variable).rstrip("\r\n") if is_file else value
    return properties


def without_secrets(text: str, properties: Mapping[str, str]) -> str:
    """librdkafka quotes a value that it refuses, which may be a secret under the wrong name."""
    secrets = [value for name, value in properties.items() if value and _SECRET.search(name)]
    for secret in sorted(secrets, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "[hidden]", text)
    return text


def _read(path: Path, option: str) -> str:
    try:
        return path.read_text("utf-8-sig")
    except OSError as error:
        raise UsageError(f"{option}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UsageError(f"{option}: {path} is not UTF-8 text") from None


def _parse(path: Path) -> dict[str, str]:
    properties = {}
    for number, raw in enumerate(_read(path, "--kafka-config").splitlines(), 1):
        line = raw.strip()
        if line and not line.startswith(("#", "!")):
            name, equals, value = line.partition("=")
            if not equals or not re.fullmatch(r"[a-z][\w.]*", name.strip()):
                # The line is not shown: it may be a secret.
                raise UsageError(f"{path}:{number}: expected name=value")
            properties[name.strip()] = value.strip()
    return properties


# The user's own source of OAUTHBEARER tokens.

# The second is how SIEVESTREAM_KAFKA_OAUTH_CB arrives.
_NAMES = ("oauth_cb", "oauth.cb")


class TokenCallback:
    """Called by every client, from a thread of its own, before its token expires."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: str | None = None
        """Why the last call gave no token."""
        here = str(Path.cwd())
        if here not in sys.path:
            sys.path.append(here)
        try:
            self._function: Callable[[str | None], object] = resolve_name(name)
        except Exception as error:
            raise UsageError(f"oauth_cb: cannot load {name}: {_cause(error)}") from None
        if not callable(self._function):
            raise UsageError(f"oauth_cb: {name} is not a function. Write it as module:function")

    def __call__(self, config: str | None) -> object:
        try:
            answer = self._function(config)
        except Exception as error:
            self.failure = f"oauth_cb: {self.name} raised {_cause(error)}"
            raise
        match answer:
            case tuple((str(), int() | float(), *_)):
                self.failure = None
                return answer
        # The answer is not shown: it may be a token.
        self.failure = f"oauth_cb: {self.name} must return (token, expiry in Unix seconds)"
        raise TypeError(self.failure)


def take_callback(properties: dict[str, str]) -> TokenCallback | None:
    """Removes its name from `properties`, since librdkafka does not know it."""
    names = [properties.pop(name) for name in _NAMES if name in properties]
    if not names:
        return None
    mechanism = properties.get("sasl.mechanism") or properties.get("sasl.mechanisms")
    protocol = properties.get("security.protocol", "").upper()
    if mechanism != "OAUTHBEARER" or not protocol.startswith("SASL"):
        raise UsageError(
            "oauth_cb is set, but would not be used. "
            "Set sasl.mechanism=OAUTHBEARER and security.protocol=SASL_SSL too"
        )
    return TokenCallback(names[-1])


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:200]}"
