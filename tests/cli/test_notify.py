"""`sievestream notify`, against webhooks on loopback."""

import json
import re
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from made_up_summaries import made_up
from sievestream.cli import notify
from sievestream.cli.notify import Notifying
from sievestream.model.errors import SievestreamError, StateError
from stack import COMMAND, clean_env, cli, eventually

SECRET = "made-up-secret"
HOSTILE = (
    "/kick @everyone @here <!channel> <@U1> <@&2> #general @**all** [a](http://127.0.0.1/) "
    "*b* _c_ __d__ `e` ~f~ ||g|| <b>h</b> &lt;!here&gt; &#64;all :tada: \\n\n# i \x1b[2J\u202e"
)


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        if status == 200:
            self.server.messages.append(body["message"])
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.status, server.messages = 200, []
        server.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def target(hook, tmp_path):
    return notify.Target(hook.url, 1, tmp_path, None)


def stories(*names, group=None, **fields):
    summary = made_up(group, "A made-up post")
    usual = {"posts": 5, "sources": 2} | fields
    picks = [summary.items[0].model_copy(update={"story": n, "label": n} | usual) for n in names]
    return summary.model_copy(update={"objective": "stories", "items": picks})


def show(target, summary, now=0, **minimums):
    target.see(summary, Notifying(**minimums).worth_telling(summary), now)


def tell(target, summary, **minimums):
    show(target, summary, **minimums)
    target.send_if_due(100)


def labels(hook):
    return [re.findall(r"^“(.*?)”.*: \d+ post", one, re.MULTILINE) for one in hook.messages]


def test_a_story_is_told_once_when_it_first_has_both_minimums(target, hook):
    for posts, sources, told in [(4, 9, 0), (9, 1, 0), (5, 2, 1), (4, 2, 1), (50, 9, 1)]:
        summary = stories("Ferry", id=str(posts), posts=posts, sources=sources, url="http://a/b_c")
        tell(target, summary, min_posts=5, min_sources=2)
        assert len(hook.messages) == told
    heading, post, link = hook.messages[0].splitlines()
    assert (heading, link) == ("“Ferry”: 5 posts from 2 sources", "http://a/b_c")
    assert post.startswith("“A made-up post”")


def test_with_another_objective_each_new_pick_is_told(target, hook):
    summary = made_up(None, "Dam opens")
    other = summary.items[0].model_copy(update={"id": "2", "text": "Bridge shuts"})
    for picks in (summary.items, [other], [other, *summary.items]):
        tell(target, summary.model_copy(update={"items": picks}), min_posts=5)
    assert [one.splitlines()[0] for one in hook.messages] == ["“Dam opens”", "“Bridge shuts”"]


def test_a_burst_is_one_message_and_an_endless_one_is_still_sent(target, hook):
    for second in range(12):
        show(target, stories(f"s{second}"), second)
        target.send_if_due(second)
    assert labels(hook) == [[f"s{second}" for second in range(11)]]


def test_a_burst_that_is_too_long_says_how_many_it_leaves_out():
    message = notify.message([notify.News(f"Story {n:03}", "post") for n in range(500)], 120)
    assert len(message) <= 120
    assert message.splitlines()[-2:] == ["Story 009", "and 490 more"]


def test_an_outage_is_retried_with_what_is_still_shown(target, hook, caplog):
    hook.status = 503
    tell(target, stories("Ferry", "Deleted"))
    assert "URL 1 (JSON) answered HTTP 503" in caplog.text
    hook.status = 200
    show(target, stories("Ferry", "Dam"), 100)
    show(target, stories("Rail", group="other"), 100)
    target.send_if_due(101)
    assert not hook.messages
    target.send_if_due(102)
    assert labels(hook) == [["Ferry", "Dam", "Rail"]]


@pytest.mark.parametrize("form", ["text", "markdown", "html"])
@pytest.mark.parametrize("url", [f"http://127.0.0.1/{HOSTILE}", "javascript:alert(1)"])
def test_no_mention_or_markup_reaches_a_target(hook, tmp_path, form, url):
    target = notify.Target(f"{hook.url}?format={form}", 1, tmp_path, None)
    tell(target, stories(HOSTILE, group=HOSTILE, text=HOSTILE, source=HOSTILE, url=url))
    [message] = hook.messages
    assert "everyone" in message
    acts = r"@[^\u200b]|[<>\[\]*`~|\x1b\u202e]|\b_|_\b|&lt;|&#64;|:tada:|javascript|^[/#]|\s#\w"
    # Apprise itself writes line ends as HTML, and escapes an underscore for Markdown.
    assert not re.findall(acts, message.replace("<br/>", "\n").replace("\\_", ""), re.MULTILINE)


def test_the_memory_is_bounded_and_keeps_what_is_still_shown(target, hook, monkeypatch):
    monkeypatch.setattr(notify, "REMEMBERED", 3)
    for n in range(6):
        tell(target, stories("Lasting", f"s{n}"))
    assert labels(hook) == [["Lasting", "s0"], *([f"s{n}"] for n in range(1, 6))]
    assert len(json.loads(target.path.read_text())["told"]) == 3


def test_a_memory_of_format_1_opens(hook, target, tmp_path):
    assert (
        notify.Target("json://127.0.0.1:1", 1, tmp_path, None).path.name
        == "c95e1add54d4f372598cc49e.json"
    )
    target.path.write_text('{"format":1,"told":["c25c7b01e7abfdfcd294818c"]}')
    assert target.load()
    tell(target, stories("Ferry", "Dam"))
    assert labels(hook) == [["Dam"]]


@pytest.mark.parametrize(
    ("stored", "cause"), [('{"format":2}', "2 .*format"), ('{"f', "truncated")]
)
def test_a_memory_that_cannot_be_read_is_refused(target, stored, cause):
    target.path.write_text(stored)
    with pytest.raises(StateError, match=cause):
        target.load()


def test_a_second_notify_for_a_target_is_refused(target, hook, tmp_path):
    target.lock()
    with pytest.raises(SievestreamError, match="already tells URL 2"):
        notify.Target(hook.url, 2, tmp_path, None).lock()


@pytest.mark.parametrize("url", [f"nothing://{SECRET}", f"json://[{SECRET}"])
def test_a_wrong_url_is_named_by_its_place_and_nothing_is_stored(tmp_path, url):
    result = cli("notify", "json://127.0.0.1:1", url, "--dry-run", "--data-dir", tmp_path)
    assert result.returncode == 2
    assert result.stderr.startswith("sievestream: URL 2 is not one")
    assert SECRET not in result.stderr
    assert not list(tmp_path.iterdir())


def test_without_apprise_the_extra_is_named():
    code = "import sys; sys.modules['apprise'] = None; import sievestream.cli.main as m; m.main()"
    command = [sys.executable, "-c", code, "notify", "json://127.0.0.1:1", "--dry-run"]
    assert (
        "needs the notify extra" in subprocess.run(command, capture_output=True, text=True).stderr
    )


def test_each_story_is_told_once_through_a_kill_and_an_outage(stack, hook, tmp_path):
    def post(text, seen):
        stack.send("source.wire", *({"text": text, "source": desk} for desk in "ab"))
        stack.summary(seen=seen)

    def start():
        log = tmp_path / f"notify-{len(stack.nodes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(command, env=clean_env(stack.env), stderr=output)
        process.log = log
        stack.nodes.append(process)
        eventually(lambda: "following" in log.read_text())
        return process

    options = ["--min-sources", "2", "--data-dir", tmp_path / "told", "--log-level", "debug"]
    command = [*COMMAND, "notify", hook.url, *options]
    stack.create("source.wire")
    stack.run("all", "--objective", "stories", "--flush-after", "100ms")
    post("Ferry strike ends after harbour crews accept pay offer", 2)
    first = start()
    post("Volcano erupts above island villages overnight", 4)
    eventually(lambda: "told URL 1" in first.log.read_text())
    first.kill()
    first.wait()

    hook.status = 503
    post("Parliament passes budget following marathon debate", 6)
    second = start()
    eventually(lambda: "HTTP 503" in second.log.read_text())
    hook.status = 200
    eventually(lambda: "told URL 1" in second.log.read_text())
    second.terminate()
    assert second.wait(15) == 0
    posts = [re.findall(r"^“(\w+).*” \(", one, re.MULTILINE) for one in hook.messages]
    assert posts == [["Volcano"], ["Parliament"]]
    written = [first.log, second.log, *(tmp_path / "told").rglob("*.json")]
    assert not any(SECRET in path.read_text() for path in written)
