import json
import re
import subprocess

import click
import pytest

from apache_kafka import free_port
from reference import additive, at
from sievestream.cli import flags
from sievestream.model.options import Method, Options
from stack import COMMAND, cli, item_ids, write_lines


@pytest.fixture
def posts(tmp_path):
    return write_lines(
        tmp_path / "wire.jsonl", [additive(f"p{n}", n + 1, created_at=at(0)) for n in range(9)]
    )


def test_a_flag_wins_over_its_environment_variable(posts):
    env = {"SIEVESTREAM_K": "2"}
    assert json.loads(cli("summarize", posts, "--json", env=env).stdout)["k"] == 2
    assert json.loads(cli("summarize", posts, "--json", "--k", 3, env=env).stdout)["k"] == 3


def test_a_bad_line_is_reported_with_its_number_and_the_rest_is_used():
    result = cli("summarize", "-", "--json", input='{"text": "Dam opens"}\n\n{oops\n')
    summary = json.loads(result.stdout)
    assert (result.returncode, item_ids(summary)) == (0, {"stdin:1"})
    assert (summary["stats"]["seen"], summary["stats"]["rejected"]) == (2, 1)
    assert result.stderr.startswith("stdin:3: the record is not JSON")


def test_a_file_of_the_wrong_kind_fails_in_a_few_lines(tmp_path):
    result = cli("summarize", write_lines(tmp_path / "frames.jsonl", [{"vector": [1]}] * 500))
    assert result.returncode == 1
    assert "frames.jsonl:1: this item has a vector but no text" in result.stderr
    assert len(result.stderr.splitlines()) == 5


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["summarize", "absent.jsonl"], 1, "cannot read absent.jsonl"),
        (["summarize", "."], 1, "cannot read .: Is a directory"),
        (["summarize"], 2, "Missing argument"),
        (["summarize", "-", "--k", "many"], 2, "--k many: it should be a valid integer"),
        (["summarize", "-", "--flush-after", "5"], 2, "--flush-after 5: write a duration"),
        (["run", "--http", "6066"], 2, "--http 6066: write it as host:port"),
        (["run", "--role", "boss"], 2, "--role boss"),
        (["publish", "-", "--source", "a b"], 2, "--source a b"),
        (["demo", "--objective", "logdet"], 2, "no vectors"),
    ],
)
def test_a_mistake_gets_its_cause_and_no_traceback(arguments, status, message):
    result = cli(*arguments, input="")
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_an_unreachable_broker_is_named_in_one_line():
    address = f"127.0.0.1:{free_port()}"
    result = cli("watch", "--broker", address)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert f"cannot reach Kafka at {address}" in line
    assert "Connection refused" in line


def test_a_large_epsilon_warns_that_the_guarantee_is_void(posts):
    assert "void" in cli("summarize", posts, "--epsilon", 0.5).stderr


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_post_cannot_control_the_terminal(tmp_path, flags):
    post = {"id": "\x1b[2J", "source": "\x9b1m", "text": "[red]Dam[/] \x1b]0;x\x07 \u202eopens\r"}
    output = cli("summarize", write_lines(tmp_path / "p.jsonl", [post]), *flags).stdout
    assert "[red]Dam[/]" in output
    assert not set(output) & set("\x1b\x07\x9b\u202e\r")


def test_a_closed_pipe_is_no_error(posts):
    command = [*COMMAND, "summarize", posts, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_topics_can_be_listed_with_no_broker():
    listed = cli("topics", "--dry-run", "--name", "news").stdout
    assert [line.split()[0] for line in listed.splitlines()] == [
        f"news.{name}" for name in ("requests", "replies", "summaries", "dead-letters", "changelog")
    ]


@pytest.mark.parametrize(("algorithm", "warnings"), [("batch-sieve++", 1), ("sieve++", 0)])
def test_a_void_guarantee_is_warned_of_only_for_its_algorithm(posts, algorithm, warnings):
    result = cli("summarize", posts, "--epsilon", 0.5, "--algorithm", algorithm)
    assert (result.returncode, result.stderr.count("WARNING")) == (0, warnings)


def test_help_can_list_the_other_algorithms_flags_last_under_their_own_heading():
    command = click.command(cls=flags.OtherAlgorithmsLast)(flags.of(Method, Options)(lambda: None))
    usual, others = command.get_help(click.Context(command)).split("Other algorithms:")
    assert "--objective" in usual
    assert "--algorithm" not in usual
    assert len(re.findall(r"^  --", others, re.MULTILINE)) == len(Method.model_fields)
