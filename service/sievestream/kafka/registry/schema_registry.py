"""Records that name a schema in a Schema Registry, turned into JSON. Needs the `registry` extra."""

import json
import logging
import re
import subprocess
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple
from urllib.parse import quote as escape

import msgspec
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from sievestream.kafka.client import properties
from sievestream.kafka.registry import schema_readers
from sievestream.kafka.registry.source_records import Encoded, SchemaId
from sievestream.model import limits
from sievestream.model.errors import ItemError, UsageError

log = logging.getLogger(__name__)

_TUNING = {"timeout": 5, "max.retries": 0}
_NOT_FOUND = (40401, 40402, 40403)
"""No such subject, version or schema. Any other 404 comes from a wrong URL."""
_CONTEXT = re.compile(r":\.[^:]*:")
"""How a subject starts if it names its context."""
_APICURIO_URL = re.compile(r"(.*)/apis/(?:ccompat|registry)/v\d+/?")
_NOT_APICURIO = (
    "it is in an Apicurio Registry, but --schema-registry does not end in /apis/ccompat/v7"
)
_CHECK_THE_LOGIN = ". Check basic.auth.user.info, and that user's rights"
_REMEDIES = {401: _CHECK_THE_LOGIN, 403: _CHECK_THE_LOGIN, 404: ". Check the URL's path"}
_ENCODER = msgspec.json.Encoder(decimal_format="number")


class Schema(NamedTuple):
    type: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: tuple[tuple[str, str], ...]
    """The name and the text of each. Each comes after those that it needs."""


class _NoSuchSchemaError(Exception):
    pass


class SchemaRegistry:
    """Only `fetch` does I/O."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self.url, self._settings = settings["url"], settings
        found = map(_APICURIO_URL.fullmatch, self.url.split(","))
        self._apicurio_urls = [f"{url[1]}/apis/registry/v2" for url in found if url]
        """Its own API. Its Confluent-compatible one knows only one of its two kinds of id."""
        try:
            client = SchemaRegistryClient(_TUNING | dict(settings))
        except (ValueError, TypeError, OSError) as error:
            cause = self._told(error)
            raise UsageError(f"the Schema Registry's settings are wrong: {cause}") from None
        # It has the logins and the certificates. The public methods drop an answer's subject.
        self._http: Any = client._rest_client
        self._readers: dict[SchemaId, schema_readers.Reader | str | None] = {}
        """A text says why a schema is unusable. None is for one that the registry lacks."""

    def missing(self, schemas: Iterable[SchemaId]) -> set[SchemaId]:
        """Those that must be fetched before their records can be read."""
        return set(schemas).difference(self._readers)

    def fetch(self, schema_id: SchemaId) -> None:
        """Blocks. Raises ConnectionError if no record is to blame, and it should be tried again."""
        try:
            if schema_id.kind != "apicurio":
                self._readers[schema_id] = _reader(self._of_confluent(schema_id))
            elif self._apicurio_urls:
                self._readers[schema_id] = _reader(self._of_apicurio(schema_id.name))
            else:
                self._readers[schema_id] = _NOT_APICURIO
        except Exception as error:  # Also the network's, or those of an answer from no registry.
            if not _is_lacking(error):
                raise ConnectionError(self._told(error)) from None
            self._readers[schema_id] = None

    def to_json(self, record: Encoded) -> bytes:
        name, read = record.schema.name, self._readers.get(record.schema)
        if not read:
            # Once a record is rejected, its schema is asked for again: it may be there by now.
            self._readers.pop(record.schema, None)
            raise ItemError(
                f"the Schema Registry has no schema {name}, or lacks one that it refers to."
            )
        if isinstance(read, str):
            raise ItemError(f"the record's schema {name} is unusable: {read}.")
        try:
            return _ENCODER.encode(read(record.body, record.message_type))
        except Exception as error:  # Damaged bytes cause errors of every kind.
            raise ItemError(f"the record does not fit schema {name}: {_brief(error)}.") from None

    def _of_confluent(self, schema_id: SchemaId) -> Schema:
        """Given the topic's subject, a registry looks for the context that has the id under it."""
        kind, name, subject = schema_id
        path, query = f"schemas/{kind}s/{name}", {"subject": subject} if subject else {}
        try:
            answer = self._http.get(path, query)
        except SchemaRegistryError as error:
            if kind == "guid" and error.http_status_code == 404 and not _is_lacking(error):
                # If this is answered, the URL is right, and the registry is one without GUIDs.
                self._http.get("schemas/types")
                raise _NoSuchSchemaError from None
            if not query or error.http_status_code not in (403, 404):
                raise
            # The producer may name its subjects by their record types.
            query = {}
            answer = self._http.get(path)
            if error.http_status_code == 403:
                log.warning(
                    "%s may not be read, so schema %s is taken from the URL's context",
                    subject,
                    name,
                )

        def own_subject() -> str:
            """Empty from a registry that does not offer it, or not to this user."""
            try:
                if kind == "guid":
                    subjects = [f":{one['context']}:" for one in self._http.get(f"{path}/ids")]
                else:
                    subjects = [one["subject"] for one in self._http.get(f"{path}/versions", query)]
            except SchemaRegistryError as error:
                if error.http_status_code not in (403, 404):
                    raise
                return ""
            return subjects[0] if subjects else ""

        return self._with_references(answer, own_subject)

    def _with_references(
        self, answer: Any, subject: Callable[[], str], depth: int = limits.NESTING
    ) -> Schema:
        """A reference that names no context is in that of the schema's own subject."""
        if not (isinstance(answer, dict) and answer.get("schema")):
            raise ValueError("its answer holds no schema")
        if not depth:
            raise _NoSuchSchemaError
        found: dict[str, str] = {}
        for reference in answer.get("references") or ():
            name, context = reference["subject"], _CONTEXT.match(answer.get("subject") or subject())
            if context and context[0] != ":.:" and not _CONTEXT.match(name):
                name = context[0] + name
            path = f"subjects/{escape(name, safe='')}/versions/{reference['version']}"
            inner = self._http.get(path, {"deleted": True})
            schema = self._with_references(inner, partial(str, name), depth - 1)
            found |= {**dict(schema.references), reference["name"]: schema.text}
        return Schema(answer.get("schemaType") or "AVRO", answer["schema"], (*found.items(),))

    def _of_apicurio(self, path: str, depth: int = limits.NESTING) -> Schema:
        text, found = self._ask_apicurio(path), dict[str, str]()
        if text is None or not depth:
            raise _NoSuchSchemaError
        # An older registry keeps no references.
        for reference in json.loads(self._ask_apicurio(f"{path}/references") or "[]"):
            names = reference.get("groupId") or "default", reference["artifactId"]
            group, artifact, version = (escape(n, safe="") for n in (*names, reference["version"]))
            inner = f"groups/{group}/artifacts/{artifact}/versions/{version}"
            schema = self._of_apicurio(inner, depth - 1)
            found |= {**dict(schema.references), reference["name"]: schema.text}
        is_avro = text.lstrip().startswith(("{", "[", '"'))
        return Schema("AVRO" if is_avro else "PROTOBUF", text, (*found.items(),))

    def _ask_apicurio(self, path: str) -> str | None:
        """None if it has nothing there."""
        headers: dict[str, str] = {}
        if self._http.bearer_auth_credentials_source:
            self._http.handle_bearer_auth(headers)
        get = partial(self._http.session.get, headers=headers)

        def ask(url: str) -> str | None:
            response = get(f"{url}/{path}")
            if response.status_code == 200:
                return str(response.text)
            # If it answers another question, the URL is right, and the record is to blame.
            if response.status_code in (400, 404) and get(f"{url}/system/info").is_success:
                return None
            raise SchemaRegistryError(response.status_code, -1, "")

        for url in self._apicurio_urls[:-1]:
            with suppress(Exception):  # The last one's error is the one to tell.
                return ask(url)
        return ask(self._apicurio_urls[-1])

    def _told(self, error: Exception) -> str:
        if isinstance(error, SchemaRegistryError):
            # The body is not shown: a proxy's may quote the request's headers.
            status = error.http_status_code
            return f"it answers with HTTP {status}{_REMEDIES.get(status, '')}"
        return properties.without_secrets(str(error) or type(error).__name__, self._settings)


def _is_lacking(error: Exception) -> bool:
    if isinstance(error, SchemaRegistryError):
        return error.http_status_code == 404 and error.error_code in _NOT_FOUND
    return isinstance(error, _NoSuchSchemaError)


@cache
def _reader(schema: Schema) -> schema_readers.Reader | str:
    """Or what is wrong with the schema. Many topics may share one."""
    if schema.type == "JSON":
        return lambda body, _: msgspec.json.decode(body)
    make = schema_readers.protobuf if schema.type == "PROTOBUF" else schema_readers.avro
    try:
        return make(schema.text, dict(schema.references))
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ConnectionError(f"cannot compile a schema: {error}") from None
    except Exception as error:  # The parsers have no common class of error.
        return _brief(error)


def _brief(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "it ends too soon"
    return repr(str(error) or type(error).__name__)[1:-1][:200].rstrip(".")
