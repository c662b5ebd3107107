"""For one Avro or Protobuf schema, a function from a record's bytes to plain values."""

import base64
import binascii
import io
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import confluent_kafka.schema_registry.protobuf  # noqa: F401  It loads the well-known types.
import fastavro
import grpc_tools  # noqa: F401  It runs in a subprocess, but its absence should show at start-up.
from confluent_kafka.schema_registry.serde import SchemaId
from fastavro import _read_py
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.json_format import MessageToDict

from sievestream.kafka.registry.source_records import MessageType

Reader: TypeAlias = Callable[[bytes, MessageType], object]
"""It takes what follows the schema's id, and does no I/O."""
Indexes: TypeAlias = tuple[int, ...]
"""Confluent's path to a Protobuf message, through those that it is nested in."""

_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']((?:google|confluent)/[\w/]+\.proto)""")
_COMPILE_SECONDS = 60


def avro(text: str, references: Mapping[str, str]) -> Reader:
    *others, root = schemas = [json.loads(one) for one in (*references.values(), text)]
    named: dict[str, Any] = {}
    for schema in others:
        fastavro.parse_schema(schema, named)
    # Only a parsed record keeps the named types. One of a single field has that field's bytes.
    holder = {"type": "record", "name": "_Holder", "fields": [{"name": "value", "type": root}]}
    parsed = fastavro.parse_schema(holder, named)
    # The compiled reader overflows the stack on a record that nests deeply enough.
    module: Any = _read_py if any(map(_is_recursive, schemas)) else fastavro

    def read(data: bytes, _: MessageType) -> object:
        value = module.schemaless_reader(body := io.BytesIO(data), parsed)["value"]
        left = body.read()
        if left:
            raise ValueError(f"{len(left):,} bytes are left over")
        return value

    return read


def _is_recursive(schema: object, within: tuple[str, ...] = ()) -> bool:
    if isinstance(schema, dict):
        if "fields" in schema:
            within += (schema["name"].rpartition(".")[2],)
        schema = [schema.get(part) for part in ("type", "fields", "items", "values")]
    if isinstance(schema, list):
        return any(_is_recursive(part, within) for part in schema)
    return isinstance(schema, str) and schema.rpartition(".")[2] in within


def protobuf(text: str, references: Mapping[str, str]) -> Reader:
    """confluent-kafka's deserialiser needs a generated class, and we have only the schema."""
    files: dict[str, FileDescriptorProto] = {}
    for name, source in [*references.items(), ("sievestream-record.proto", text)]:
        if not _add_known(name, files):
            files[name] = root = _described(source, files)
            root.name = name
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)

    outermost = pool.FindFileByName(root.name).message_types_by_name
    messages = dict(_numbered(outermost[message.name] for message in root.message_type))

    def read(data: bytes, message_type: MessageType) -> object:
        if isinstance(message_type, str):
            indexes = _indexes_of(message_type, messages)
        elif message_type is None:
            indexes, data = _split_indexes(data)
        else:
            indexes, _ = _split_indexes(message_type)
        if indexes not in messages:
            raise ValueError(f"the schema has no message number {list(indexes)}")
        message = message_factory.GetMessageClass(messages[indexes]).FromString(data)
        return MessageToDict(message, preserving_proto_field_name=True, descriptor_pool=pool)

    return read


def _numbered(messages: Iterable[Any], within: Indexes = ()) -> Iterator[tuple[Indexes, Any]]:
    for at, message in enumerate(messages):
        yield (*within, at), message
        yield from _numbered(message.nested_types, (*within, at))


def _split_indexes(data: bytes) -> tuple[Indexes, bytes]:
    frame = SchemaId("PROTOBUF")
    rest = frame.from_bytes(io.BytesIO(bytes(5) + data)).read()  # It expects an id first.
    return tuple(frame.message_indexes or [0]), rest


def _indexes_of(name: str, messages: Mapping[Indexes, Any]) -> Indexes:
    """Apicurio names a message by itself, or by its Java class: `news.Feed$Post`."""
    wanted = re.split(r"[.$]", name)[-1]
    found = [at for at in messages if messages[at].name == wanted or (not name and len(at) == 1)]
    if len(found) != 1:
        raise ValueError(f"its msgType header, {name!r}, fits {len(found)} of the messages")
    return found[0]


def _add_known(name: str, files: dict[str, FileDescriptorProto]) -> bool:
    """Google's and Confluent's own types are imported without being registered."""
    if name not in files:
        try:
            known = descriptor_pool.Default().FindFileByName(name)
        except KeyError:
            return False
        for needed in known.dependencies:
            _add_known(needed.name, files)
        files[name] = FileDescriptorProto.FromString(known.serialized_pb)
    return True


def _described(source: str, files: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    """A registry gives a schema as .proto text, or compiled and in Base64. Adds its imports."""
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(source.encode(), validate=True))
    except binascii.Error:
        file = None
    for name in file.dependency if file else _IMPORT.findall(source):
        _add_known(name, files)
    return file or _compiled(source, FileDescriptorSet(file=files.values()))


def _compiled(source: str, imports: FileDescriptorSet) -> FileDescriptorProto:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sievestream.proto").write_text(source, "utf-8")
        Path(folder, "in").write_bytes(imports.SerializeToString())
        flags = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", "sievestream.proto"]
        command = [sys.executable, "-m", "grpc_tools.protoc", *flags]
        result = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS)
        if result.returncode < 0:
            raise OSError(f"protoc was ended by signal {-result.returncode}")
        if result.returncode:
            said = result.stderr.decode(errors="replace")
            first = re.search(r"^sievestream\.proto:(\d.*)", said, re.MULTILINE)
            raise ValueError(f"line {first[1]}" if first else said.strip())
        return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
