"""A real Schema Registry for tests: Apicurio, in memory, through its Confluent-compatible API."""

import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

from apache_kafka import DIE_WITH_PARENT, HOST, JVM_FLAGS, POM, free_port
from stack import eventually, get

VERSION = "2.3.1.Final"


@contextmanager
def registry(folder):
    """Yields its URL."""
    port, log = free_port(), folder / "registry.log"
    url = f"http://{HOST}:{port}/apis/ccompat/v6"
    flags = [*JVM_FLAGS, f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}"]
    command = ["sh", "-c", DIE_WITH_PARENT, "sh", "java", *flags, "-jar", str(_jar())]
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as process,
    ):

        def answers():
            assert process.poll() is None, log.read_text()
            return get(f"{url}/subjects")[0] == 200

        eventually(answers, 120)
        yield url


def _jar():
    home = POM.parent / "target" / f"apicurio-{VERSION}"
    if not home.exists():
        home.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent) as scratch:
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            goal = ["dependency:copy", artifact, f"-DoutputDirectory={scratch}"]
            subprocess.run(["mvn", "--batch-mode", "--quiet", *goal], cwd=scratch, check=True)
            with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(Path(scratch, "unpacked"))
            if not home.exists():
                Path(scratch, "unpacked").rename(home)
    return next(home.glob("*-runner.jar"))
