"""Records that name a schema in a Schema Registry, turned into JSON. Needs the `registry` extra."""

import json
import logging
import re
import subprocess
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote as escape

import msgspec
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from sievestream.kafka.client import properties
from sievestream.kafka.registry import schema_readers
from sievestream.kafka.registry.schema_ids import Encoded, SchemaId
from sievestream.model import limits
from sievestream.model.errors import ItemError, UsageError

log = logging.getLogger(__name__)


# Asks a Schema Registry for a schema and for those that it refers to.


_TUNING = {"timeout": 5, "max.retries": 0}
_NOT_FOUND = (40401, 40402, 40403)
"""No such subject, version or schema. Any other 404 comes from a wrong URL."""
_CONTEXT = re.compile(r":\.[^:]*:")
"""How a subject starts if it names its context."""
_APICURIO_URL = re.compile(r"(.*)/apis/(?:ccompat|registry)/v\d+/?")


class Schema(NamedTuple):
    type: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    references: tuple[tuple[str, str], ...]
    """The name and the text of each. Each comes after those that it needs."""


class _NoSuchSchemaError(Exception):
    pass


class RegistryClient:
    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings
        found = map(_APICURIO_URL.fullmatch, settings["url"].split(","))
        self.apicurio_urls = [f"{url[1]}/apis/registry/v2" for url in found if url]
        """Its own API. Its Confluent-compatible one knows only one of its two kinds of id."""
        try:
            self._client = SchemaRegistryClient(_TUNING | dict(settings))
        except (ValueError, TypeError, OSError) as error:
            raise UsageError(
                f"the Schema Registry's settings are wrong: {self._told(error)}"
            ) from None
        # It has the logins and the certificates. The public methods drop an answer's subject.
        self._http: Any = self._client._rest_client

    def schema(self, schema_id: SchemaId) -> Schema | None:
        """None if the registry lacks it. Raises ConnectionError if it should be asked again."""
        ask = {"id": self._by_id, "guid": self._by_guid, "apicurio": self._of_apicurio}
        try:
            return ask[schema_id.kind](schema_id)
        except _NoSuchSchemaError:
            return None
        except SchemaRegistryError as error:
            if error.http_status_code == 404 and error.error_code in _NOT_FOUND:
                return None
            # The body is not shown: a proxy's may quote the request's headers.
            cause = f"it answers with HTTP {error.http_status_code}"
            if error.http_status_code in (401, 403):
                cause += ". Check basic.auth.user.info, and that user's rights"
            elif error.http_status_code == 404:
                cause += ". Check the URL's path"
        except Exception as error:  # The network's, or those of an answer that is no registry's.
            cause = self._told(error)
        raise ConnectionError(cause)

    def _by_id(self, schema_id: SchemaId) -> Schema:
        """Given the topic's subject, a registry looks for the context that has the id under it."""
        path, query = f"schemas/ids/{schema_id.name}", {"subject": schema_id.subject}
        try:
            answer = self._http.get(path, query)
        except SchemaRegistryError as error:
            if error.http_status_code not in (403, 404):
                raise
            # The producer may name its subjects by their record types.
            answer = self._http.get(path, query := {})
            if error.http_status_code == 403:
                log.warning(
                    "the subject %s may not be read, so schema %s is taken from the URL's context",
                    schema_id.subject,
                    schema_id.name,
                )

        def subject() -> str:
            subjects = [one["subject"] for one in self._list(f"{path}/versions", query)]
            return str(subjects[0]) if subjects else ""

        return self._with_references(answer, subject)

    def _by_guid(self, schema_id: SchemaId) -> Schema:
        path = f"schemas/guids/{schema_id.name}"
        try:
            answer = self._http.get(path)
        except SchemaRegistryError as error:
            if error.http_status_code == 404 and error.error_code not in _NOT_FOUND:
                # If this is answered, the URL is right, and the registry is one without GUIDs.
                self._http.get("schemas/types")
                raise _NoSuchSchemaError from None
            raise

        def subject() -> str:
            return next((f":{one['context']}:" for one in self._list(f"{path}/ids", {})), "")

        return self._with_references(answer, subject)

    def _list(self, path: str, query: dict[str, str]) -> Any:
        """Empty from a registry that does not offer it, or not to this user."""
        try:
            return self._http.get(path, query)
        except SchemaRegistryError as error:
            if error.http_status_code in (403, 404):
                return []
            raise

    def _with_references(
        self, answer: Any, subject: Callable[[], str], depth: int = limits.NESTING
    ) -> Schema:
        """A reference that names no context is in that of the schema's own subject."""
        if not (isinstance(answer, dict) and answer.get("schema")):
            raise ValueError("its answer holds no schema")
        if not depth:
            raise _NoSuchSchemaError
        found: dict[str, str] = {}
        references = answer.get("references")
        if references:
            context = _CONTEXT.match(answer.get("subject") or subject())
            for reference in references:
                name = reference["subject"]
                if context and context[0] != ":.:" and not _CONTEXT.match(name):
                    name = context[0] + name
                path = f"subjects/{escape(name, safe='')}/versions/{reference['version']}"
                inner = self._http.get(path, {"deleted": True})
                schema = self._with_references(inner, partial(str, name), depth - 1)
                found |= {**dict(schema.references), reference["name"]: schema.text}
        return Schema(answer.get("schemaType") or "AVRO", answer["schema"], (*found.items(),))

    def _of_apicurio(self, schema_id: SchemaId, depth: int = limits.NESTING) -> Schema:
        if not depth:
            raise _NoSuchSchemaError
        path, found = schema_id.name, dict[str, str]()
        text = self._ask_apicurio(path)
        references = []
        with suppress(_NoSuchSchemaError):  # An older registry keeps no references.
            references = json.loads(self._ask_apicurio(f"{path}/references"))
        for reference in references:
            names = reference.get("groupId") or "default", reference["artifactId"]
            group, artifact, version = (escape(n, safe="") for n in (*names, reference["version"]))
            inner = f"groups/{group}/artifacts/{artifact}/versions/{version}"
            schema = self._of_apicurio(schema_id._replace(name=inner), depth - 1)
            found |= {**dict(schema.references), reference["name"]: schema.text}
        is_avro = text.lstrip().startswith(("{", "[", '"'))
        return Schema("AVRO" if is_avro else "PROTOBUF", text, (*found.items(),))

    def _ask_apicurio(self, path: str) -> str:
        headers: dict[str, str] = {}
        if self._http.bearer_auth_credentials_source:
            self._http.handle_bearer_auth(headers)

        def ask(url: str) -> str:
            response = self._http.session.get(f"{url}/{path}", headers=headers)
            if response.status_code == 200:
                return str(response.text)
            # If it answers another question, the URL is right, and the record is to blame.
            if (
                response.status_code in (400, 404)
                and self._http.session.get(f"{url}/system/info", headers=headers).is_success
            ):
                raise _NoSuchSchemaError
            raise SchemaRegistryError(response.status_code, -1, "")

        for url in self.apicurio_urls[:-1]:
            with suppress(Exception):  # The last one's error is the one to tell.
                return ask(url)
        return ask(self.apicurio_urls[-1])

    def _told(self, error: Exception) -> str:
        return properties.without_secrets(str(error) or type(error).__name__, self._settings)


_ENCODER = msgspec.json.Encoder(decimal_format="number")


class SchemaRegistry:
    """Only `fetch` does I/O."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self.url, self._client = settings["url"], RegistryClient(settings)
        self._readers: dict[SchemaId, schema_readers.Reader] = {}
        self._compiled: dict[Schema, schema_readers.Reader] = {}
        """Many topics may share a schema."""
        self._unusable: dict[SchemaId, str] = {}
        self._unknown: set[SchemaId] = set()
        self._blamed: set[SchemaId] = set()

    def missing(self, schemas: Iterable[SchemaId]) -> set[SchemaId]:
        """Those that must be fetched before their records can be read."""
        new = set(schemas).difference(self._readers, self._unusable, self._unknown)
        return set(filter(self._can_ask_for, new))

    def fetch(self, schema_id: SchemaId) -> None:
        """Blocks. Raises ConnectionError if no record is to blame, and it should be tried again."""
        schema = self._client.schema(schema_id)
        if not schema:
            self._unknown.add(schema_id)
            return
        try:
            if schema not in self._compiled:
                self._compiled[schema] = _reader(schema)
            self._readers[schema_id] = self._compiled[schema]
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ConnectionError(f"cannot compile schema {schema_id.name}: {error}") from None
        except Exception as error:  # The parsers have no common class of error.
            self._unusable[schema_id] = _brief(error)

    def forget_unknown(self) -> None:
        """Once its records are rejected, a schema is asked for again: it may be there by now."""
        self._unknown -= self._blamed
        self._blamed.clear()

    def to_json(self, record: Encoded) -> bytes:
        schema, name = record.schema, record.schema.name
        read = self._readers.get(schema)
        if not read:
            if schema in self._unusable:
                raise ItemError(
                    f"the record's schema {name} is unusable: {self._unusable[schema]}."
                )
            if not self._can_ask_for(schema):
                raise ItemError(
                    f"the header {record.header} names a schema in an Apicurio Registry, "
                    "but --schema-registry does not end as its URLs do, in /apis/ccompat/v7."
                )
            self._blamed.add(schema)
            raise ItemError(
                f"the Schema Registry has no schema {name}, or lacks one that it refers to."
            )
        try:
            return _ENCODER.encode(read(record.body, record.message_type))
        except Exception as error:  # Damaged bytes cause errors of every kind.
            raise ItemError(f"the record does not fit schema {name}: {_brief(error)}.") from None

    def _can_ask_for(self, schema: SchemaId) -> bool:
        return schema.kind != "apicurio" or bool(self._client.apicurio_urls)


def _reader(schema: Schema) -> schema_readers.Reader:
    if schema.type == "JSON":
        return lambda body, _: msgspec.json.decode(body)
    make = schema_readers.protobuf if schema.type == "PROTOBUF" else schema_readers.avro
    return make(schema.text, dict(schema.references))


def _brief(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "it ends too soon"
    return repr(str(error) or type(error).__name__)[1:-1][:200].rstrip(".")
