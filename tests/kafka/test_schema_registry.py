"""Avro and Protobuf, against a real registry. The posts are made up."""

import base64
import io
import json
import secrets
import sys
import threading
import time
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro
import pytest
from confluent_kafka import Message
from confluent_kafka import Producer as KafkaProducer
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    topic_subject_name_strategy,
)
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.type.localized_text_pb2 import LocalizedText

import apache_kafka
import apicurio
from sievestream import Summarizer
from sievestream.kafka.client import properties
from sievestream.kafka.registry.schema_lookup import registry_of
from sievestream.kafka.registry.source_records import key_of, schemas_of, value_of
from sievestream.model.deployment import Cluster
from sievestream.model.errors import ItemError, SievestreamError, UsageError
from stack import eventually, get, item_ids
from tools import require

WHEN = datetime(2021, 7, 5, 8, 22, 51, tzinfo=UTC)
BIG = 1411963500000000001
LOGIN = "reader:made-up-secret"


def record_of(name, /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


POST = record_of("Post", id="long", text="string")
CHANGE = record_of("Change", before=["null", POST], after=["null", "Post"], op="string")


class Producer:
    def __init__(self, url):
        self.url, self.client = url, SchemaRegistryClient({"url": url})

    def register(self, text, kind, references=(), subject=None):
        """Returns the five bytes that a record starts with."""
        schema = Schema(text, kind, list(references))
        return b"\0" + self.client.register_schema(
            subject or secrets.token_hex(4), schema
        ).to_bytes(4)

    def avro(self, schema, value):
        fastavro.schemaless_writer(body := io.BytesIO(), schema, value)
        return self.register(json.dumps(schema), "AVRO") + body.getvalue()


class Gateway(BaseHTTPRequestHandler):
    """Asks for a login, as hosted registries do, and can stand for one that is in trouble."""

    def do_GET(self):
        if self.headers["Authorization"] != f"Basic {base64.b64encode(LOGIN.encode()).decode()}":
            status, body = 401, json.dumps({"error_code": 401, "message": str(self.headers)})
        else:
            status, body = self.server.trouble or get(self.server.behind + self.path)
        if status:
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def real_registry(tmp_path_factory):
    require(apache_kafka.unavailable())
    with apicurio.registry(tmp_path_factory.mktemp("registry")) as url:
        yield url


@pytest.fixture
def producer(apache, real_registry):
    return Producer(real_registry)


@pytest.fixture
def gateway(producer):
    with ThreadingHTTPServer(("127.0.0.1", 0), Gateway) as server:
        server.behind, server.trouble = producer.url, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def message(value=None, key=None, headers=None):
    return Message("posts", 0, 0, key, value, headers)


def fetched(url, record, headers=None):
    registry = registry_of(Cluster(schema_registry=url))
    for schema in registry.missing(schemas_of([message(record, headers=headers)])):
        registry.fetch(schema)
    return registry


def item_of(producer, record, headers=None):
    summarizer, registry = Summarizer(), fetched(producer.url, record, headers)
    summarizer.extend([json.loads(value_of(message(record, headers=headers), registry))])
    [item] = summarizer.summary().items
    return item.id, item.text, item.weight, item.created_at


def test_avro_unions_times_and_decimals_go_by_the_usual_rules(producer):
    schema = record_of(
        "Tweet",
        tweet_id="long",
        content=["null", "string"],
        createdAt=["null", {"type": "long", "logicalType": "timestamp-micros"}],
        weight={"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1},
        picture="bytes",
    )
    post = {"tweet_id": BIG, "content": "Dam opens", "createdAt": WHEN, "picture": b"\xff"}
    record = producer.avro(schema, post | {"weight": Decimal("2.5")})
    assert item_of(producer, record) == (str(BIG), "Dam opens", 2.5, WHEN)


def test_an_avro_schema_that_refers_to_another_is_read_with_no_more_requests(producer, gateway):
    producer.register(json.dumps(record_of("Who", name="string")), "AVRO", subject="who")
    schema = json.dumps(record_of("Note", text="string", author="Who"))
    record = producer.register(schema, "AVRO", [SchemaReference("Who", "who", 1)]) + b"\6Dam\4ap"
    registry = fetched(gateway.url.replace("//", f"//{LOGIN}@"), record)
    gateway.trouble = 503, ""
    assert json.loads(value_of(message(record), registry)) == {
        "text": "Dam",
        "author": {"name": "ap"},
    }


def test_protobuf_text_with_imports_and_a_nested_message_is_read(producer):
    producer.register('syntax="proto3"; message Who {string name=1;}', "PROTOBUF", subject="w")
    source = """syntax="proto3"; package news;
        import "google/protobuf/timestamp.proto"; import "who.proto";
        message Other {}
        message Feed { message Post { int64 id=1; string text=2; int64 retweets=3;
            google.protobuf.Timestamp created_at=4; Who author=5; } }"""
    start = producer.register(source, "PROTOBUF", [SchemaReference("who.proto", "w", 1)])
    body = b"\x08\x07\x12\x09Dam opens\x18\x28\x22\x06\x08\xdb\x82\x8b\x87\x06\x2a\x04\x0a\x02ap"
    assert item_of(producer, start + b"\4\2\0" + body) == ("7", "Dam opens", 40, WHEN)
    registry = fetched(producer.url, start)
    for damaged in (b"\4\2\0" + body[:-1], b"\2\x08" + body, b""):
        with pytest.raises(ItemError, match="does not fit schema"):
            value_of(message(start + damaged), registry)


def test_a_record_from_the_protobuf_serialiser_is_read(producer):
    naming = {"subject.name.strategy": topic_subject_name_strategy}
    serialise = ProtobufSerializer(LocalizedText, producer.client, naming)
    record = serialise(LocalizedText(text="Dam opens"), SerializationContext("posts", "value"))
    assert item_of(producer, record)[1] == "Dam opens"


@pytest.mark.parametrize(
    ("schema", "key", "plain"),
    [
        ("string", "a7", b"a7"),
        ("long", 7, b"7"),
        (record_of("K", id="int"), {"id": 7}, b'{"id":7}'),
    ],
)
def test_a_key_may_be_avro(producer, schema, key, plain):
    record = producer.avro({"type": schema} if isinstance(schema, str) else schema, key)
    registry, tombstone = registry_of(Cluster(schema_registry=producer.url)), message(key=record)
    registry.fetch(*schemas_of([tombstone]))
    assert key_of(tombstone, registry) == plain


def test_a_record_that_nests_without_end_is_rejected_and_does_not_crash(producer):
    shallow = producer.avro(record_of("Reply", to=["null", "Reply"]), {"to": {"to": None}})
    registry = fetched(producer.url, shallow)
    assert value_of(message(shallow), registry) == b'{"to":{"to":null}}'
    with pytest.raises(ItemError, match="does not fit schema"):
        value_of(message(shallow[:5] + b"\2" * 500_000 + b"\0"), registry)


def test_a_schema_that_was_unknown_is_asked_for_again(producer):
    record = b"\0\0\1\0\0\2"
    registry = fetched(producer.url, record)
    with pytest.raises(ItemError, match="has no schema 65536"):
        value_of(message(record), registry)
    assert [schema.name for schema in registry.missing(schemas_of([message(record)]))] == ["65536"]


@pytest.mark.parametrize(
    "trouble", [(0, ""), (503, ""), (429, "{}"), (404, "<html>"), (200, "<html>"), (200, "{}")]
)
def test_only_a_registry_that_says_so_lacks_a_schema(gateway, trouble):
    gateway.trouble = trouble
    with pytest.raises(ConnectionError):
        fetched(gateway.url.replace("//", f"//{LOGIN}@"), b"\0\0\0\0\1\2")


def test_a_wrong_login_is_named_and_not_shown(gateway):
    with pytest.raises(ConnectionError, match=r"^it answers with HTTP 401\. Check basic\.auth"):
        fetched(gateway.url.replace("//", "//reader:wrong@"), b"\0\0\0\0\1\2")


def test_a_worker_waits_for_its_registry_and_then_counts_everything_once(
    stack, producer, gateway, tmp_path
):
    config = tmp_path / "client.properties"
    config.write_text(
        f"schema.registry.url={gateway.url}\nbasic.auth.credentials.source=USER_INFO\n"
        f"basic.auth.user.info={LOGIN}\nmax.poll.interval.ms=6000\n"
    )
    texts = ["Dam opens", "Ferry strike ends", "Bridge closed", "Museum reopens"]
    posts = [{"id": number, "text": text} for number, text in enumerate(texts)]
    good = [producer.avro(POST, post) for post in posts[:3]]
    good.append(producer.avro(CHANGE, {"after": posts[3], "op": "c"}))
    good.append(producer.avro(CHANGE, {"before": posts[1], "op": "d"}))
    bad = [good[0][:-2], good[0] + b"more", b"\0\0\1\0\0" + good[0][5:]]
    stack.create("source.wire")
    stack.send("source.wire", {"id": "json", "text": "Harbour floods"})
    node = stack.run("all", "--kafka-config", config).ready()
    stack.summary(seen=1)

    gateway.trouble = 503, ""
    stack.send("source.wire", *good, *bad)
    stack.send("source.wire", None, key=producer.avro(record_of("Key", id="long"), {"id": 2}))
    eventually(lambda: f"Registry at {gateway.url}: it answers" in node.get("/readyz")[1])
    time.sleep(7)  # Longer than a consumer may go without being polled.
    assert node.get("/readyz")[0] == 503
    assert stack.records("dead-letters") == []

    gateway.trouble = None
    assert item_ids(stack.summary(seen=10)) == {"json", "0", "3"}
    assert [letter.value() for letter in stack.records("dead-letters")] == bad
    log = node.ready().log.read_text()
    assert "reading is paused" in log
    assert "max.poll" not in log
    assert "made-up-secret" not in log


def test_without_a_registry_the_reason_names_the_flag():
    with pytest.raises(ItemError, match="--schema-registry"):
        Summarizer().extend([b"\0\0\0\0\7\6dam"])


def test_json_behind_a_schema_number_needs_no_request():
    registry = registry_of(Cluster(schema_registry="http://127.0.0.1:1"))
    assert schemas_of([*map(message, [b'\0\0\0\0\7{"text": "Dam"}', b"{}", b"", None])]) == set()
    assert key_of(message(key=b'\0\0\0\0\7{"id":7}'), registry) == b'{"id":7}'


def test_the_flag_wins_over_the_file_and_kafka_is_told_nothing_of_the_registry(
    tmp_path, monkeypatch, caplog
):
    config = tmp_path / "client.properties"
    config.write_text(
        "schema.registry.url=http://127.0.0.1:1\nschema.registry.ssl.truststore.password=x"
    )
    monkeypatch.setenv("SIEVESTREAM_KAFKA_SCHEMA_REGISTRY_BASIC_AUTH_USER_INFO", LOGIN)
    cluster = Cluster(kafka_config=config, schema_registry="http://127.0.0.1:2")
    expected = {"url": "http://127.0.0.1:2", "basic.auth.user.info": LOGIN}
    assert properties.of_registry(cluster) == expected
    assert "ignored: ssl.truststore.password" in caplog.text
    assert list(properties.load(cluster)) == ["bootstrap.servers"]


@pytest.mark.parametrize("url", ["me:hush@127.0.0.1", "http://me:hush/x@h", "http://me:1#hush@h"])
def test_a_wrong_url_is_refused_and_not_shown(url):
    with pytest.raises(UsageError, match="--schema-registry") as caught:
        properties.of_registry(Cluster(schema_registry=url))
    assert "hush" not in str(caught.value)


def test_without_the_extra_the_flag_is_an_error_and_a_vendors_file_a_warning(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setitem(sys.modules, "sievestream.kafka.registry.schema_registry", None)
    with pytest.raises(SievestreamError, match=r"pip install '\.\[registry\]'"):
        registry_of(Cluster(schema_registry="http://127.0.0.1:1"))
    (config := tmp_path / "client.properties").write_text("schema.registry.url=http://127.0.0.1:1")
    assert registry_of(Cluster(kafka_config=config)) is None
    assert "registry extra" in caplog.text


def test_inspect_reads_a_topic_through_the_registry(producer, gateway, stack):
    record = producer.avro(record_of("Said", said="string"), {"said": "The dam opens at last"})
    stack.create("source.desk")
    stack.send("source.desk", record, record[:-3])
    command = "inspect", "--topic", f"{stack.name}.source.desk", "--json", "--schema-registry"
    found = json.loads(stack.cli(*command, producer.url).stdout)
    assert (found["fields"]["text"]["paths"], found["sample"]["rejected"]) == (["said"], 1)
    assert "HTTP 401" in stack.cli(*command, gateway.url).stderr


def in_apicurio(producer, text, kind, references=(), subject=None):
    """What Apicurio's own API says of a new schema. Its two ids differ, as they mostly do."""
    for name in (secrets.token_hex(4), subject := subject or secrets.token_hex(4)):
        producer.register(text, kind, references, name)
    own_api = producer.url.replace("ccompat/v6", "registry/v2")
    found = json.loads(get(f"{own_api}/groups/default/artifacts/{subject}/meta")[1])
    assert found["globalId"] != found["contentId"]
    return found


def test_apicurios_headers_name_a_schema_by_either_id_or_by_its_version(producer):
    producer.register(json.dumps(record_of("By", name="string")), "AVRO", subject="by")
    schema = json.dumps(record_of("Line", text="string", author="By"))
    found = in_apicurio(producer, schema, "AVRO", [SchemaReference("By", "by", 1)])
    for names in (
        {"globalId": found["globalId"].to_bytes(8)},
        {"contentId": found["contentId"].to_bytes(8)},
        {"artifactId": found["id"].encode(), "version": b"1"},
    ):
        headers = [(f"apicurio.value.{name}", value) for name, value in names.items()]
        assert item_of(producer, b"\6Dam\4ap", headers)[1] == "Dam"


def test_apicurios_headers_name_a_protobuf_message_by_its_java_class(producer):
    source = 'syntax="proto3"; message A {string url=1;} message B {message C {string text=1;}}'
    named = ("apicurio.value.globalId", in_apicurio(producer, source, "PROTOBUF")["globalId"])
    headers = [(named[0], named[1].to_bytes(8)), ("apicurio.value.msgType", b"news.Outer$B$C")]
    assert item_of(producer, b"\n\3Dam", headers)[1] == "Dam"
    with pytest.raises(ItemError, match="msgType header, '', fits 2 of the messages"):
        item_of(producer, b"\n\3Dam", headers[:1])


@pytest.mark.parametrize(
    "header",
    [
        ("apicurio.value.globalId", (10**6).to_bytes(8)),
        ("apicurio.value.contentId", (10**6).to_bytes(8)),
        ("apicurio.value.globalId", b"\xff" * 8),
        ("apicurio.value.contentHash", b"no/such hash"),
        ("__value_schema_id", b"\1" + bytes(16)),  # This registry has no GUIDs at all.
    ],
)
def test_a_header_that_names_an_unknown_schema_holds_nothing_up(producer, header):
    with pytest.raises(ItemError, match="has no schema"):
        item_of(producer, b"\6Dam", [header])


def test_a_worker_and_inspect_read_headers_alike(producer, stack):
    said = record_of("Heard", text="string")
    start = producer.register(json.dumps(said), "AVRO")
    global_id = in_apicurio(producer, json.dumps(said), "AVRO")["globalId"].to_bytes(8)
    event = {"ce_specversion": "1.0", "ce_source": "desk", "ce_time": "2021-07-05T08:22:51Z"}
    records = [
        (b"Dam opens", event | {"ce_id": "text", "content-type": "text/plain"}),
        (b"\x0aFerry", event | {"ce_id": "confluent", "__value_schema_id": start}),
        (b"\x0cBridge", event | {"ce_id": "apicurio", "apicurio.value.globalId": global_id}),
        (b'{"id": "gone", "text": "Museum reopens"}', {"traceparent": "00-1"}),
        (b'{"text": "Harbour floods"}', event | {"ce_time": "soon"}),
    ]
    stack.create("source.desk")
    topic, sender = f"{stack.name}.source.desk", KafkaProducer(stack.config)
    for value, headers in records:
        sender.produce(topic, value, headers=headers)
    key_schema = producer.register('{"type": "string"}', "AVRO")
    sender.produce(topic, None, b"\x08gone", headers=event | {"__key_schema_id": key_schema})
    assert sender.flush(60) == 0

    stack.run("all", "--schema-registry", producer.url).ready()
    items = stack.summary(seen=6)["items"]
    assert {item["id"]: (item["text"], item["source"]) for item in items} == {
        "text": ("Dam opens", "desk"),
        "confluent": ("Ferry", "desk"),
        "apicurio": ("Bridge", "desk"),
    }
    [letter] = stack.records("dead-letters")
    assert b"created_at is 'soon'" in dict(letter.headers())["reason"]
    command = "inspect", "--topic", topic, "--json"
    for flags, rejected in (["--schema-registry", producer.url], 1), ([], 3):
        assert json.loads(stack.cli(*command, *flags).stdout)["sample"]["rejected"] == rejected
