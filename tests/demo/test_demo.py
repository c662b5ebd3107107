import json
import signal
import subprocess
from random import Random

import psutil
import pytest

import reference
from stack import COMMAND, clean_env, cli, eventually, write_lines

pytestmark = pytest.mark.server


@pytest.mark.parametrize("objective", ["keywords", "logdet"])
def test_the_demo_summarises_a_file_and_prints_only_the_last_summary(tmp_path, objective):
    path = write_lines(tmp_path / "posts.jsonl", reference.random_posts(Random(0), 2000))
    elsewhere = {"SIEVESTREAM_KAFKA_SECURITY_PROTOCOL": "SSL", "SIEVESTREAM_NAME": "other"}
    result = cli("demo", path, "--once", "--json", "--objective", objective, env=elsewhere)
    summary = json.loads(result.stdout)
    assert (result.returncode, len(summary["items"]), summary["stats"]["seen"]) == (0, 20, 2000)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_leaves_no_process_behind(ending):
    command = [*COMMAND, "demo", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=clean_env()) as demo:
        try:
            assert json.loads(demo.stdout.readline())["items"]
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(ending)
        demo.wait(10)
    assert len(children) == 4
    eventually(lambda: not any(map(is_alive, children)), 5)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
