"""The installed command as real processes, and plain Kafka clients to talk to it."""

import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from prometheus_client.parser import text_string_to_metric_families

from apache_kafka import free_port

COMMAND = [sys.executable, "-m", "sievestream"]


def clean_env(extra=None):
    kept = {name: value for name, value in os.environ.items() if "SIEVESTREAM_" not in name}
    return kept | (extra or {})


def cli(*arguments, env=None, **more):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=200, env=clean_env(env), **more
    )


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def eventually(probe, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"not true within {seconds} s"
        time.sleep(0.1)
    return found


def get(url):
    """The status and the body. Status 0 means that nothing answered."""
    try:
        with urllib.request.urlopen(url, timeout=3) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Node(subprocess.Popen):
    def __init__(self, arguments, env, log, port=None):
        self.port, self.log = port or free_port(), log
        with log.open("ab") as output:
            command = [*COMMAND, *arguments, "--http", f"127.0.0.1:{self.port}"]
            super().__init__(command, env=env, stdout=output, stderr=output)

    def get(self, route):
        return get(f"http://127.0.0.1:{self.port}{route}")

    def ready(self):
        def probe():
            assert self.poll() is None, self.log.read_text()
            return self.get("/readyz")[0] == 200

        eventually(probe)
        return self

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there are none."""
        found = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"sievestream_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(found) if found else None


class Stack:
    def __init__(self, address, name, folder, env=None):
        self.address, self.name, self.folder = address, name, folder
        self.env = {"SIEVESTREAM_BROKER": address, "SIEVESTREAM_NAME": name, **(env or {})}
        self.config = {"bootstrap.servers": address, "log_level": 0}
        self.admin = AdminClient(self.config)
        self.nodes = []

    def cli(self, *arguments, **more):
        return cli(*arguments, env=self.env, **more)

    def run(self, role="all", *options, data="data", port=None):
        arguments = ["run", "--role", role, "--data-dir", str(self.folder / data)]
        log = self.folder / f"{len(self.nodes)}-{role}.log"
        self.nodes.append(Node([*arguments, *map(str, options)], clean_env(self.env), log, port))
        return self.nodes[-1]

    def create(self, suffix, partitions=1, **config):
        topic = NewTopic(f"{self.name}.{suffix}", partitions, 1, config=config)
        self.admin.create_topics([topic])[topic.topic].result()

    def delete(self, suffix):
        topic = f"{self.name}.{suffix}"
        self.admin.delete_topics([topic])[topic].result()

    def send(self, suffix, *records, key=None, **config):
        producer = Producer(self.config | {"enable.idempotence": True} | config)
        for record in records:
            value = json.dumps(record).encode() if isinstance(record, dict) else record
            producer.produce(f"{self.name}.{suffix}", value, key)
        assert producer.flush(60) == 0

    def records(self, suffix, **config):
        settings = {"group.id": "test", "enable.partition.eof": True, "fetch.wait.max.ms": 20}
        found = []
        with closing(Consumer(self.config | settings | config)) as consumer:
            consumer.assign([TopicPartition(f"{self.name}.{suffix}", 0, OFFSET_BEGINNING)])
            while (message := consumer.poll(5)) is not None and not message.error():
                found.append(message)
        return found

    def summaries(self):
        return [json.loads(record.value()) for record in self.records("summaries")]

    def summary(self, seen, seconds=60):
        """The latest summary, once it has seen that many records."""

        def probe():
            last = self.summaries()[-1:]
            return last and last[0]["stats"]["seen"] >= seen and last[0]

        found = eventually(probe, seconds)
        assert found["stats"]["seen"] == seen
        return found

    def close(self):
        for node in self.nodes:
            node.kill()
            node.wait()
            print(f"--- {node.log.name}\n{node.log.read_text()}")
        assert not [node.log for node in self.nodes if "Traceback" in node.log.read_text()]


def item_ids(summary):
    return {item["id"] for item in summary["items"]}
