"""A real Apache Kafka for tests, of one node or three, run from the jars that Maven resolves."""

import hashlib
import logging
import random
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

POM = Path(__file__).with_name("pom.xml")
HOST = "127.0.0.1"
CLUSTER_ID = "c2lldmVzdHJlYW0tdGVzdA"
OLDEST_JAVA = 17
START_SECONDS = 90
STOP_SECONDS = 30

# A broker that lives for seconds gains nothing from the optimising compiler or a parallel GC.
JVM_FLAGS = (
    "-Xmx384m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dlog4j2.level=WARN",
)
BENCHMARK_FLAGS = (
    "-Xms1g",
    "-Xmx1g",
    "-XX:-UseSerialGC",
    "-XX:+UseG1GC",
    "-XX:MaxGCPauseMillis=20",
    "-XX:TieredStopAtLevel=4",
)

SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "auto.create.topics.enable": "false",
    # The default, 128 MB, is a third of the heap.
    "log.cleaner.dedupe.buffer.size": str(8 * 2**20),
}

REPLICATED = {
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.num.partitions": "3",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    # With the default, 5 minutes, a few faults would leave one broker leading everything.
    "leader.imbalance.check.interval.seconds": "10",
}

# The shell leaves a watcher behind and then becomes the JVM. The watcher reads a pipe that only
# the test process can write to, so it wakes however that process ends, SIGKILL included, and
# kills its own process group. Unlike a parent-death signal, this works on macOS and from threads.
DIE_WITH_PARENT = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) & exec "$@" </dev/null 3<&-'


@cache
def unavailable() -> str | None:
    """Why Apache Kafka cannot run on this machine, or None if it can."""
    if not shutil.which("java"):
        return f"Java {OLDEST_JAVA} or later is not installed"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < OLDEST_JAVA:
        return f"the installed java is not Java {OLDEST_JAVA} or later"
    if not shutil.which("mvn"):
        return "Maven is not installed"
    return None


_PORTS = iter(random.SystemRandom().sample(range(10_000, 32_000), 22_000))


def free_port() -> int:
    """A loopback port that nothing listens on now.

    It is below those that the system gives to clients, one of which could take it first.
    """
    for port in _PORTS:
        with socket.socket() as probe, suppress(OSError):
            probe.bind((HOST, port))
            return port
    raise RuntimeError("no port is free")


class ApacheKafka:
    """A broker on loopback. Its ports and the data in `folder` outlast `stop` and `kill`.

    `properties` add to the broker's settings, or replace them. Each `start` reads them afresh.
    """

    def __init__(
        self, folder: Path, properties: dict[str, str] | None = None, *, tuned=False
    ) -> None:
        self._flags = BENCHMARK_FLAGS if tuned else ()
        self.folder = folder.resolve()
        self.log = self.folder / "broker.log"
        self.address = f"{HOST}:{free_port()}"
        while (controller := f"{HOST}:{free_port()}") == self.address:
            pass
        self.properties = {
            **SINGLE_NODE,
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": str(self.folder / "data"),
            **(properties or {}),
        }
        self.cluster_id = CLUSTER_ID
        self.format_flags: list[str] = []
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def prepare(self) -> Path:
        """Write the settings, and format the data folder if it is new. Returns their file."""
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = self.folder / "server.properties"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        if not Path(self.properties["log.dirs"], "meta.properties").exists():
            flags = ["-t", self.cluster_id, "-c", str(settings), *self.format_flags]
            _run(_java("kafka.tools.StorageTool", "format", *flags))
        return settings

    def start(self) -> None:
        """Return once the broker answers. Does nothing if it has been started already."""
        if self._process:
            return
        settings = self.prepare()
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [
                    "sh",
                    "-c",
                    DIE_WITH_PARENT,
                    "sh",
                    *_java(*self._flags, "kafka.Kafka", str(settings)),
                ],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            self._wait_until_it_answers(self._process)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Shut the broker down cleanly."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        """End the broker as a crash would."""
        self._end(signal.SIGKILL)

    def freeze(self) -> None:
        """As in a long pause of the JVM: connections stay open, and nothing is answered."""
        assert self._process
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        assert self._process
        self._process.send_signal(signal.SIGCONT)

    def _end(self, how: signal.Signals) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        # Leaving the block closes the watcher's pipe, which ends a JVM that outstayed the wait.
        with process, suppress(subprocess.TimeoutExpired):
            process.send_signal(how)
            process.wait(STOP_SECONDS)

    def _wait_until_it_answers(self, process: subprocess.Popen[bytes]) -> None:
        # Refused connections are expected here, and a logger keeps them off standard error.
        admin = AdminClient(
            {"bootstrap.servers": self.address, "reconnect.backoff.max.ms": 100},
            logger=logging.getLogger(__name__),
        )
        deadline = time.monotonic() + START_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(KafkaException):
                if admin.list_topics(timeout=1).brokers:
                    return
            time.sleep(0.05)
        ending = self.log.read_text(errors="replace")[-4000:]
        raise RuntimeError(f"Apache Kafka did not start. {self.log} ends:\n{ending}")


class ThreeBrokers:
    """A cluster with `min.insync.replicas=2`. Each of `brokers`, by id, is a controller too."""

    def __init__(self, folder: Path, properties: dict[str, str] | None = None) -> None:
        ports: set[int] = set()
        while len(ports) < 6:
            ports.add(free_port())
        places = {n: (f"{HOST}:{ports.pop()}", f"{HOST}:{ports.pop()}") for n in (1, 2, 3)}
        voters = ",".join(f"{n}@{controller}" for n, (_, controller) in places.items())
        self.address = ",".join(address for address, _ in places.values())
        self.brokers: dict[int, ApacheKafka] = {}
        for n, (address, controller) in places.items():
            own = {
                "node.id": str(n),
                "listeners": f"PLAINTEXT://{address},CONTROLLER://{controller}",
                "advertised.listeners": f"PLAINTEXT://{address}",
                "controller.quorum.voters": voters,
            }
            self.brokers[n] = ApacheKafka(folder / str(n), REPLICATED | own | (properties or {}))
            self.brokers[n].address = address

    def __enter__(self) -> Self:
        try:
            self._format()
            # Together, because none answers without a quorum.
            with ThreadPoolExecutor() as pool:
                list(pool.map(ApacheKafka.start, self.brokers.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """The last broker could not stop cleanly, with no quorum left to let it."""
        for broker in self.brokers.values():
            broker.kill()

    def _format(self) -> None:
        """Formatting takes a JVM, so it is done once and copied."""
        self.brokers[1].prepare()
        for n in (2, 3):
            data = Path(self.brokers[n].properties["log.dirs"])
            if not data.exists():
                shutil.copytree(self.brokers[1].properties["log.dirs"], data)
                meta = f"version=1\ncluster.id={CLUSTER_ID}\nnode.id={n}\n"
                (data / "meta.properties").write_text(meta)


def _java(*arguments: str) -> list[str]:
    return ["java", *JVM_FLAGS, "-cp", str(_jars() / "*"), *arguments]


def _jars() -> Path:
    """The folder of jars, named after the pom's content so that versions never mix."""
    target = POM.parent / "target"
    jars = target / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    if not jars.exists():
        target.mkdir(exist_ok=True)
        # Renamed into place, so that an interrupted download is never taken for a whole one.
        with tempfile.TemporaryDirectory(dir=target) as scratch:
            fetched = Path(scratch, "jars")
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
            _run(["mvn", "--batch-mode", "--quiet", "--file", str(POM), *goal])
            if not jars.exists():
                fetched.rename(jars)
    return jars


def _run(command: list[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{result.stdout}{result.stderr}")
