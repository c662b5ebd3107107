"""Schema ids in headers, schema contexts, and CloudEvents in binary mode. The posts are made up."""

import ctypes
import json
from contextlib import closing

import pytest
from confluent_kafka import Consumer, Message, TopicPartition, cimpl
from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    header_schema_id_serializer,
    prefix_schema_id_serializer,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.type.datetime_pb2 import TimeZone

import mock_registry
from sievestream import selectors
from sievestream.demo import embedded_broker
from sievestream.inputs.items import Checker
from sievestream.kafka.registry.schema_lookup import registry_of
from sievestream.kafka.registry.source_records import schemas_of
from sievestream.kafka.worker.decoding import Decoder, commonest_length
from sievestream.model.deployment import Cluster
from sievestream.model.options import Options

EVENT = {"specversion": "1.0", "type": "post", "id": "e1", "source": "/desk"}
EVENT |= {"time": "2021-07-05T08:22:51Z", "subject": "Floods"}
OWN = {"id": "own", "source": "ap", "created_at": "2020-01-01T00:00:00Z", "text": "Dam opens"}


@pytest.fixture
def server():
    with mock_registry.registry() as running:
        yield running


def message(value, headers=(), key=None, topic="t", offset=0):
    value = json.dumps(value).encode() if isinstance(value, dict | list) else value
    pairs = [(n, v.encode() if isinstance(v, str) else v) for n, v in dict(headers).items()]
    return Message(topic, 0, offset, key, value, pairs or None, timestamp=(1, 1625473320000))


def binary(data, media_type="application/json", more=(), **attributes):
    headers = {f"ce_{name}": value for name, value in (EVENT | attributes).items()}
    return message(data, headers | {"content-type": media_type} | dict(more))


def checker_for(**options):
    return Checker(chosen := Options(**options), selectors.load_objective(chosen))


def read(*messages, url=None, **options):
    """The items, the deleted ids and the dead letters' reasons, as a worker has them."""
    if registry := url and registry_of(Cluster(schema_registry=url)):
        for schema in registry.missing(schemas_of(messages)):
            registry.fetch(schema)
    keys = {(one.topic(), 0): f"{one.topic()}:0" for one in messages}
    chunk, rejects, *_ = Decoder("", registry).decode([*messages], keys, checker_for(**options))
    return [*map(chunk.item, range(len(chunk))), *chunk.deleted, *(why for _, why in rejects)]


def record_of(*names):
    fields = [{"name": name, "type": "string"} for name in names]
    return json.dumps({"type": "record", "name": "Post", "fields": fields})


def serialised(
    url, kind, schema, value, topic="t", part="value", where=header_schema_id_serializer
):
    """By Confluent's own serialisers."""
    settings = {"schema.id.serializer": where, "subject.name.strategy": topic_subject_name_strategy}
    client, context = SchemaRegistryClient({"url": url}), SerializationContext(topic, part, [])
    arguments = (schema, client) if kind is ProtobufSerializer else (client, schema)
    data = kind(*arguments, conf=settings)(value, context)
    value, key = (data, None) if part == "value" else (None, data)
    return message(value, context.headers, key, topic)


def test_avro_is_read_by_the_guid_or_the_id_in_its_header(server):
    one = serialised(server.url, AvroSerializer, record_of("url", "text"), OWN | {"url": ""})
    assert one.value() == b"\0\x12Dam opens"  # Its zero byte starts no schema's id.
    by_id = message(one.value(), {"__value_schema_id": b"\0\0\0\0\1"}, offset=1)
    assert [item.text for item in read(one, by_id, url=server.url)] == ["Dam opens"] * 2


def test_protobuf_is_read_by_the_indexes_in_its_header(server):
    one = serialised(server.url, ProtobufSerializer, TimeZone, TimeZone(id="7", version="Dam"))
    assert one.headers()[0][1][17:] == b"\2\2"  # The second message of its file.
    [item] = read(one, url=server.url, field={"text": "version"})
    assert (item.id, item.text) == ("7", "Dam")


def test_a_key_that_looks_like_a_digit_is_read_by_its_schema(server):
    tombstone = serialised(server.url, AvroSerializer, '"long"', 25, part="key")
    assert tombstone.key() == b"2"
    assert read(tombstone, url=server.url) == ["25"]


@pytest.mark.parametrize(
    "name", ["__{}_schema_id", "apicurio.{}.globalId", "apicurio.{}.contentId"]
)
def test_without_a_registry_json_is_read_and_the_rest_names_the_flag(name):
    headers = {name.format(part): b"\0\0\0\0\7\0\0\7" for part in ("key", "value")}
    assert read(message(OWN, headers)) == read(message(OWN))
    assert read(message(None, headers, b'{"id":7}')) == ["7"]
    for part, one in [("value", message(b"\6Dam", headers)), ("key", message(None, headers, b"b"))]:
        [reason] = read(one)
        assert f"its header {name.format(part)} names schema" in reason
        assert "--schema-registry" in reason


def test_json_with_a_schema_header_needs_no_request(server):
    one = message(OWN, {"__value_schema_id": b"\1" + bytes(16)})
    assert (read(one, url=server.url), server.asked) == (read(message(OWN)), [])


@pytest.mark.parametrize(
    ("headers", "reason"),
    [
        ({"__value_schema_id": b""}, "the header __value_schema_id is b''"),
        ({"__value_schema_id": b"\0\xff\0\0\0"}, "a schema's id of 4 bytes"),
        ({"__value_schema_id": b"\1short"}, "a GUID of 16"),
        ({"__value_schema_id": b"\1" + bytes(16)}, "has no schema 00000000-"),
        ({"apicurio.value.globalId": b"7"}, "not a number of 8 bytes"),
        ({"apicurio.value.artifactId": b"posts"}, "apicurio.value.version is missing"),
        ({"apicurio.value.globalId": bytes(8)}, "/apis/ccompat/"),
    ],
)
def test_a_bad_schema_header_spoils_only_its_own_record(server, headers, reason):
    item, found = read(message(b"\6Dam", headers), message(OWN, offset=1), url=server.url)
    assert item.id == "own"
    assert reason in found


def test_a_guid_at_a_wrong_url_is_waited_for(server):
    with pytest.raises(ConnectionError, match="Check the URL's path"):
        read(message(b"\6Dam", {"__value_schema_id": b"\1" + bytes(16)}), url=f"{server.url}/x")


def in_contexts(server, topics):
    """Each schema has the id 1, and fits the other's bytes."""
    schemas = {"": record_of("id", "text"), "/contexts/.eu": record_of("text", "id")}
    where = prefix_schema_id_serializer
    return [
        serialised(server.url + path, AvroSerializer, schema, OWN, topic, where=where)
        for (path, schema), topic in zip(schemas.items(), topics, strict=True)
    ]


def test_one_id_means_each_topics_own_schema(server):
    messages = in_contexts(server, ["us", "eu"])
    assert messages[0].value()[:5] == messages[1].value()[:5]
    assert [item.text for item in read(*messages, url=server.url)] == ["Dam opens"] * 2


def test_the_url_chooses_between_contexts_that_share_a_subject(server):
    for one, path in zip(in_contexts(server, "tt"), ["", "/contexts/.eu"], strict=True):
        assert read(one, url=server.url + path)[0].text == "Dam opens"


@pytest.mark.parametrize("status", [403, 404])
def test_a_schema_that_is_not_under_the_topics_subject_is_still_found(server, status):
    one, _ = in_contexts(server, "ab")
    server.refuses_subjects = status
    assert read(one, url=server.url)[0].text == "Dam opens"


def test_a_reference_is_taken_from_the_context_of_the_schema_that_has_it(server):
    server.register(".", "post", {"schema": record_of("id", "text")})
    server.register(".eu", "post", {"schema": record_of("text", "id")})
    references = [{"name": "Post", "subject": "post", "version": 1}]
    server.register(".eu", "t-value", {"schema": '["null", "Post"]', "references": references})
    for header in b"\0\0\0\0\2", b"\1" + (3).to_bytes(16):
        [item] = read(message(b"\2\6Dam\2a", {"__value_schema_id": header}), url=server.url)
        assert (item.id, item.text) == ("a", "Dam")


@pytest.mark.parametrize(
    ("data", "media_type", "options"),
    [
        ({"text": "Dam opens"}, "application/json", {}),
        ({"content": "Dam opens", "user": "ap", "likes": 4}, None, {}),
        (OWN, "application/json", {}),
        (OWN, "text/plain", {}),
        ([{"text": "Dam opens"}, {"text": "Ferry strike"}], "application/json", {}),
        ({"op": "u", "after": {"id": 7, "text": "Dam"}, "ts_ms": 1625473320000}, None, {}),
        ({"op": "d", "before": {"id": 7}}, None, {}),
        ({"op": "d", "before": {}}, None, {}),
        ({"number": 7}, None, {}),
        ("Dam opens", "text/plain", {}),
        ("42", "Text/Plain; charset=UTF-8", {}),
        ("<p>Dam opens</p>", "application/xml", {}),
        ({"said": "Dam opens"}, None, {"field": {"text": "said"}}),
        ({"said": "Dam opens"}, None, {"field": {"text": "data.said", "source": "type"}}),
        ({"text": "Dam opens"}, None, {"group_by": "subject"}),
        ({"text": "Dam opens"}, None, {"group_by": "source"}),
    ],
)
def test_a_binary_event_is_read_as_the_structured_one(data, media_type, options):
    found = read(binary(data.encode() if isinstance(data, str) else data, media_type), **options)
    assert found
    assert found == read(message(EVENT | {"data": data}), **options)


def test_an_events_text_is_read_in_its_charset():
    [item] = read(binary("Café opens".encode("latin-1"), 'text/plain; charset="ISO-8859-1"'))
    assert (item.id, item.source, item.time, item.text) == ("e1", "/desk", 1625473371, "Café opens")


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (OWN, {}),
        (OWN, {"format": "item", "group_by": "type"}),
        (OWN | {"text": None, "subject": "Dam opens"}, {"field": {"text": "subject"}}),
        ({"id": "own", "deleted": True}, {}),
    ],
)
def test_data_with_its_own_fields_is_read_as_without_the_headers(data, options):
    plain = read(message(data), **options)
    assert getattr(plain[0], "id", plain[0]) == "own"
    assert read(binary(data), **options) == plain
    assert read(binary(data, id=b"\xff", time="soon", source="s" * 9999), **options) == plain


def test_a_structured_event_is_not_read_by_its_headers():
    event = {"specversion": "1.0", "data": "Dam opens"}
    assert read(binary(event, "application/CloudEvents+json")) == read(message(event))


def test_an_event_with_no_value_is_a_tombstone():
    assert read(message(None, binary(b"").headers(), b"a7")) == ["a7"]


def test_an_events_data_may_need_the_registry(server):
    for where in header_schema_id_serializer, prefix_schema_id_serializer:
        one = serialised(server.url, AvroSerializer, record_of("text"), OWN, where=where)
        event = binary(one.value(), "application/avro", one.headers() or ())
        assert read(event, url=server.url) == read(binary({"text": "Dam opens"}))
        assert "--schema-registry" in read(event)[0]


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (binary({"text": "Dam"}, time="soon"), "created_at is 'soon'"),
        (binary({"text": "Dam"}, id=b"\xff"), "id holds a lone surrogate"),
        (binary({"text": "Dam"}, id=""), "id has 0 characters"),
        (binary(b"Dam", "text/plain; charset=runes"), "not text in the charset 'runes'"),
        (binary(b"\xff", "text/plain"), "not text in the charset 'utf-8'"),
        (binary(b"Dam", None), "a CloudEvent with no content-type"),
        (binary(b"\x89PNG", "image/png"), "a CloudEvent with the content-type 'image/png'"),
    ],
)
def test_a_bad_event_says_what_is_wrong(event, reason):
    [found] = read(event)
    assert reason in found


def test_a_record_is_read_alike_among_any_neighbours():
    kinds = [message({"text": "Dam"}), binary({"text": "Dam"}), binary(b"Dam", "text/plain")]
    kinds.append(message({"text": "Dam"}, {"traceparent": "00-1", "ce_id": "stray"}))
    many = [message(m.value(), m.headers() or (), offset=n) for n, m in enumerate(kinds * 20)]
    together = read(*many)
    assert [item.id for item in together[:4]] == ["t:0:0", "e1", "e1", "t:0:3"]
    assert together == [item for one in many for item in read(one)]


def test_the_length_of_vectors_is_found_in_an_event():
    checker = checker_for(objective="logdet", field={"vector": "data.v"})
    assert commonest_length([binary({"v": [1, 2, 3]})], checker) == 3


def send_by_librdkafka(address, value, headers):
    """Python's producer cannot write a header's name that is not UTF-8, but C's can."""
    library, size = ctypes.CDLL(cimpl.__file__), ctypes.c_ssize_t
    library.rd_kafka_conf_new.restype = library.rd_kafka_new.restype = ctypes.c_void_p
    settings = ctypes.c_void_p(library.rd_kafka_conf_new())
    library.rd_kafka_conf_set(settings, b"bootstrap.servers", address.encode(), None, size(0))
    producer = ctypes.c_void_p(library.rd_kafka_new(0, settings, None, size(0)))
    topic, partition, payload, header, end = 1, 3, 4, 9, 0  # rd_kafka_vtype_t
    parts = [topic, b"t", partition, 0, payload, value, size(len(value))]
    parts += [part for name, one in headers for part in (header, name, one, size(len(one)))]
    for _ in range(2):
        assert library.rd_kafka_producev(producer, *parts, end) == 0
    assert library.rd_kafka_flush(producer, 30_000) == 0
    library.rd_kafka_destroy(producer)


def test_a_header_whose_name_is_not_utf8_is_passed_over():
    headers = [(b"ce_specversion", b"1.0"), (b"caf\xe9", b"1"), (b"ce_id", b"e1")]
    with embedded_broker.broker() as address:
        send_by_librdkafka(address, b'{"text": "Dam"}', headers)
        with closing(Consumer({"bootstrap.servers": address, "group.id": "g"})) as consumer:
            consumer.assign([TopicPartition("t", 0, 0)])
            messages = consumer.consume(2, 30)
    assert [item.id for item in read(*messages)] == ["e1", "e1"]
    assert messages[1].headers() == [("ce_specversion", b"1.0"), ("ce_id", b"e1")]
