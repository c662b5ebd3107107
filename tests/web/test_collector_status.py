"""`collect --demo` while its source does not answer."""

import subprocess
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect

from sievestream.cli.collect_run import CountedOutput
from stack import COMMAND, clean_env, eventually, get


class EmptyTimeline(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(b"[]")


@pytest.mark.server
def test_the_demo_is_not_ready_and_its_page_says_why_until_the_source_answers(page):
    with HTTPServer(("127.0.0.1", 0), EmptyTimeline) as server:
        server.status = 502
        Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        command = [*COMMAND, "collect", "mastodon", f"http://127.0.0.1:{server.server_port}"]
        command += ["--demo", "--http", "127.0.0.1:0", "--for", "90s"]
        with subprocess.Popen(command, env=clean_env(), stderr=subprocess.PIPE, text=True) as demo:
            try:
                address = demo.stderr.readline().split()[-1]
                eventually(lambda: get(address + "healthz")[0] == 200)
                page.goto(address)
                expect(page.locator("#collector")).to_contain_text("status 502")
                status, reason = get(address + "readyz")
                assert status == 503
                assert "status 502" in reason
                server.status = 200
                expect(page.locator("#collector")).to_be_hidden()
                eventually(lambda: get(address + "readyz")[0] == 200)
            finally:
                demo.terminate()
                server.shutdown()


def test_one_source_that_answers_is_enough():
    output = CountedOutput("rss")
    assert output.waiting_for == "a source to answer"
    output.tried("port.example", None)
    output.tried("rail.example", "the server took too long")
    assert not output.waiting_for
    output.tried("port.example", "it is gone")
    assert output.waiting_for == "a source to answer (port.example: it is gone)"
