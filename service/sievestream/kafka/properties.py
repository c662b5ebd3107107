"""The user's librdkafka properties, from a file and the environment."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from sievestream.model.deployment import Cluster
from sievestream.model.errors import UsageError

_PREFIX = "SIEVESTREAM_KAFKA_"
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config")


def load(cluster: Cluster) -> dict[str, str]:
    """`--broker` wins over the environment, and that over the file."""
    properties = {"bootstrap.servers": cluster.broker}
    if cluster.kafka_config:
        properties.update(_parse(cluster.kafka_config))
    for variable, value in os.environ.items():
        if variable.startswith(_PREFIX) and variable != f"{_PREFIX}CONFIG" and value:
            name = variable.removeprefix(_PREFIX).removesuffix("_FILE").lower().replace("_", ".")
            is_file = variable.endswith("_FILE")
            properties[name] = _read(Path(value), variable).rstrip("\r\n") if is_file else value
    if "broker" in cluster.model_fields_set:
        properties["bootstrap.servers"] = cluster.broker
    if "sasl.password" in properties and "security.protocol" not in properties:
        raise UsageError(
            "sasl.password is set, but would not be used. Set security.protocol too, to SASL_SSL"
        )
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
            # Vendors' files often hold a schema registry's settings, which librdkafka refuses.
            if not name.startswith(("schema.registry.", "basic.auth.")):
                properties[name.strip()] = value.strip()
    return properties
