import json
import re
import signal
import subprocess
from random import Random

import psutil
import pytest

import reference
from stack import COMMAND, clean_env, cli, eventually, get, write_lines

pytestmark = pytest.mark.server


@pytest.mark.parametrize("objective", ["keywords", "logdet"])
def test_the_demo_summarises_a_file_and_prints_only_the_last_summary(tmp_path, objective):
    path = write_lines(tmp_path / "posts.jsonl", reference.random_posts(Random(0), 2000))
    elsewhere = {"SIEVESTREAM_KAFKA_SECURITY_PROTOCOL": "SSL", "SIEVESTREAM_NAME": "other"}
    result = cli("demo", path, "--once", "--json", "--objective", objective, env=elsewhere)
    summary = json.loads(result.stdout)
    assert (result.returncode, len(summary["items"]), summary["stats"]["seen"]) == (0, 20, 2000)


def headings(result):
    assert result.returncode == 0, result.stderr
    return re.findall(
        r"^([^\d\n]*)\d+ (?:items?, value|story\b|stories\b)", result.stdout, re.MULTILINE
    )


def test_the_demo_ends_with_both_summaries_of_all_the_posts(tmp_path):
    posts = [{"id": n, "text": "Ferry strike ends"} for n in range(123)]
    path = write_lines(tmp_path / "posts.jsonl", [*posts, {"text": "Volcano erupts"}])
    result = cli("demo", path, "--once", "--plain", "--sample", 200)
    assert headings(result) == ["The paper's summary: ", "Stories: "]
    papers, stories = result.stdout.split("Stories: ")
    assert "124 seen" in papers
    assert "posts" not in papers
    assert "124 seen" in stories
    assert re.search(r" (123 +>99%|about 120) +Ferry", stories)
    assert re.search(r" 1 +(<1% +)?Volcano", stories)
    assert "UTC" not in result.stdout


@pytest.mark.parametrize("objective", ["stories", "logdet"])
def test_stories_and_vectors_get_one_summary(tmp_path, objective):
    path = write_lines(tmp_path / "posts.jsonl", reference.random_posts(Random(0), 50))
    assert headings(cli("demo", path, "--once", "--objective", objective)) == [""]


def test_the_two_pages_link_to_each_other():
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo"], env=clean_env(), **pipes) as demo:
        try:
            pages = [demo.stderr.readline().split()[-1] for _ in range(2)]
            for page, other in (pages, pages[::-1]):
                assert f'href="{other}"' in eventually(lambda page=page: get(page)[1])
        finally:
            demo.terminate()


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
