"""docker-compose.yml as local processes. Only addresses and folders are changed."""

import json
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import yaml

from apache_kafka import ApacheKafka, free_port
from sievestream.demo.embedded_broker import child
from stack import COMMAND, Stack, clean_env, cli, eventually, get
from tools import tool

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


class Compose(ExitStack):
    def __init__(self, folder, shell=None):
        super().__init__()
        self.folder, self.shell = folder, shell or {}
        self.ports = {port: free_port() for port in ("9092", "19092", "19093", "9090")}
        self.stack, self.stories = self.summary_of("coordinator"), self.summary_of("stories")
        self.containers = []

    def summary_of(self, service):
        name = self.local(SERVICES[service]["environment"]["SIEVESTREAM_NAME"])
        return Stack(self.local("127.0.0.1:9092"), name, self.folder)

    def local(self, text):
        text = re.sub(r"\$\{(\w+):\+(.*?)\}", lambda m: m[2] if m[1] in self.shell else "", text)
        text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: self.shell.get(*match.groups()), text)
        text = re.sub("/var/(lib|cache)", str(self.folder), text)
        return re.sub(
            r"(?:kafka|127\.0\.0\.1|(?<=//)):(1?909[23])",
            lambda match: f"127.0.0.1:{self.ports[match[1]]}",
            text,
        )

    def up(self, workers=SERVICES["worker"]["deploy"]["replicas"]):
        kafka = ApacheKafka(self.folder / "broker")
        kafka.address = self.stack.address
        kafka.properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self.local(value)
            for name, value in SERVICES["kafka"]["environment"].items()
            if name.startswith("KAFKA_")
        }
        kafka.cluster_id = SERVICES["kafka"]["environment"]["CLUSTER_ID"]
        self.enter_context(kafka)
        for name in ("coordinator", "worker", "stories"):
            for _ in range(workers if name == "worker" else 1):
                self.start(name)
            eventually(lambda: all(self.is_healthy(port) for _, port, _ in self.containers))

    def environment(self, name):
        image = dict(pair.split("=") for pair in instructions("ENV")[0].split()[1:])
        given = image | SERVICES[name]["environment"]
        return {key: self.local(value) for key, value in given.items()}

    def run(self, name):
        """For a service that ends by itself."""
        return cli(*SERVICES[name]["command"], env=self.environment(name))

    def start(self, name):
        service, port = SERVICES[name], free_port()
        env = self.environment(name) | {"SIEVESTREAM_HTTP": f"127.0.0.1:{port}"}
        process = self.enter_context(child([*COMMAND, *service["command"]], clean_env(env)))
        self.containers.append((name, port, process))

    def is_healthy(self, port):
        _, *arguments = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
        command = [COMMAND[0], *(argument.replace("6066", str(port)) for argument in arguments)]
        return subprocess.run(command, capture_output=True).returncode == 0

    def start_prometheus(self):
        """The targets that Docker's DNS would give are listed, with the label that it would add."""
        config = yaml.safe_load((ROOT / "prometheus/prometheus.yml").read_text())
        config["rule_files"] = [str(ROOT / "prometheus" / name) for name in config["rule_files"]]
        config["global"]["scrape_interval"] = "1s"  # A rate needs two scrapes.
        [job] = config["scrape_configs"]
        [dns] = job.pop("dns_sd_configs")
        assert [str(dns["port"])] == instructions("EXPOSE")
        job["static_configs"] = [
            {"targets": [f"127.0.0.1:{port}"], "labels": {"__meta_dns_name": name}}
            for name, port, _ in self.containers
            if name in dns["names"]
        ]
        (self.folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = [
            re.sub("=(/etc)?/prometheus", f"={self.folder}", flag)
            for flag in SERVICES["prometheus"]["command"]
        ]
        flags.append(f"--web.listen-address=127.0.0.1:{self.ports['9090']}")
        self.enter_context(child([tool("prometheus"), *flags], quiet=True))

    def query(self, expression):
        """The values, with any that are NaN or infinite."""
        arguments = urlencode({"query": expression})
        status, body = get(f"http://127.0.0.1:{self.ports['9090']}/api/v1/query?{arguments}")
        assert status != 400, body
        series = json.loads(body)["data"]["result"] if status == 200 else []
        return [float(one["value"][1]) for one in series]
