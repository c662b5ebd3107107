"""docker-compose.yml on a real engine, as a project of its own that leaves nothing behind."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]


def eventually(probe, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"not within {seconds} s: {what}"
        time.sleep(0.5)
    return found


def fetch(port, route, body=None):
    """The text at a published port, or None if it does not answer with success."""
    data = body and json.dumps(body).encode()
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{route}", data, {"Content-Type": "application/json"}
    )
    try:
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(request, timeout=10) as response:
            return response.read().decode()
    except OSError:
        return None


def run(*command, check=True, timeout=1200, **more):
    result = subprocess.run(
        command, capture_output=True, text=True, cwd=ROOT, timeout=timeout, **more
    )
    assert not (check and result.returncode), f"{command}:\n{result.stdout}{result.stderr}"
    return result


class Project:
    def __init__(self):
        self.name = f"sievestream-test-{secrets.token_hex(4)}"
        self.files = [ROOT / "docker-compose.yml"]
        self.shell = {}
        """Variables to give Compose. The user's own, and their .env file, are left out."""
        self.has_grafana = True

    def compose(self, *arguments, **more):
        env = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SIEVESTREAM_", "COMPOSE_"))
        }
        command = ["docker", "compose", "--project-name", self.name, "--env-file", os.devnull]
        command += [f"--file={file}" for file in self.files]
        return run(*command, *arguments, env=env | self.shell, **more)

    def up(self, *arguments):
        self.compose("up", "--detach", "--wait", *arguments)

    def containers(self, *services):
        """What `docker inspect` says of each, running or not."""
        ids = self.compose("ps", "--all", "--quiet", *services).stdout.split()
        return json.loads(run("docker", "inspect", *ids).stdout) if ids else []

    def python(self, service, code, **more):
        return self.compose("exec", "-T", service, "python", "-c", code, **more).stdout


def _require_free_ports(project):
    """Or the test's posts could reach a broker of the user's."""
    config = json.loads(project.compose("config", "--format", "json").stdout)
    for service in config["services"].values():
        for port in (int(one["published"]) for one in service.get("ports", [])):
            with socket.socket() as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    sys.exit(f"Port {port} is in use. Stop what has it: `docker compose stop`?")


def _leave_out_grafana_if_it_cannot_be_had(project, folder):
    pull = project.compose("pull", "--policy", "missing", "grafana", check=False)
    if pull.returncode:
        project.has_grafana = False
        project.files.append(Path(folder, "no-grafana.yml"))
        project.files[-1].write_text("services: { grafana: { profiles: [left-out] } }")
        print(f"Grafana's image cannot be had: {pull.stderr.strip().splitlines()[-1]}")


@contextmanager
def temporary_project():
    try:
        run("docker", "compose", "version")
        run("docker", "info")
    except (OSError, AssertionError) as error:
        sys.exit(f"This needs a running Docker engine, and Compose. {error}")
    project = Project()
    _require_free_ports(project)
    with tempfile.TemporaryDirectory() as folder:
        _leave_out_grafana_if_it_cannot_be_had(project, folder)
        try:
            yield project
        except Exception:
            print(project.compose("logs", "--tail", "25", check=False).stdout)
            raise
        finally:
            profiles = [f"--profile={name}" for name in ("demo", "notify", "rss")]
            project.compose(*profiles, "down", "--volumes")
            # Services share an image, and an old engine fails when two remove it at once.
            project.compose(*profiles, "down", "--rmi", "local", check=False)
