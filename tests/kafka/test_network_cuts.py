"""No process is ready while its work does not get through."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from proxy import FETCH, PRODUCE, Proxy
from reference import additive
from stack import eventually


def test_processes_that_are_cut_off_say_so_hand_over_and_come_back(stack, apache):
    """All at once, since each must wait out the same patience."""
    stack.create("source.wire", 6)
    active = stack.run("coordinator").ready()
    with ExitStack() as cleanup:
        proxies = [cleanup.enter_context(Proxy(stack.address)) for _ in range(3)]
        standby, mute, deaf = cut = [
            stack.run(role, "--broker", proxy.address)
            for role, proxy in zip(["coordinator", "source", "source"], proxies, strict=True)
        ]
        stack.send("source.wire", additive("retracted", 10**6))
        eventually(lambda: '"retracted"' in standby.get("/summary")[1])
        mute.ready(), deaf.ready(), standby.ready()
        # The groups' heartbeats get through, so Kafka takes no partition from anyone.
        for proxy, api in zip(proxies, [FETCH, PRODUCE, FETCH], strict=True):
            proxy.holds = lambda frame, api=api: frame.api == api
        sound = stack.run("source")
        posts = [additive(f"p{n}", 1) for n in range(60)]
        spread = {"sticky.partitioning.linger.ms": 0}
        # Its dead letters cannot be written either.
        posts += [b"\xff"] * 40
        stack.send("source.wire", {"id": "retracted", "deleted": True}, *posts, **spread)

        eventually(lambda: "may be stale" in standby.get("/readyz")[1], 30)
        eventually(lambda: "replies do not reach" in mute.get("/readyz")[1], 10)
        eventually(lambda: "gets no answer for" in deaf.get("/readyz")[1], 10)
        assert [node.get("/readyz")[0] for node in cut] == [503] * 3
        assert standby.metric("obstacles", kind="stale") == 1
        assert mute.metric("obstacles", kind="cut_off") == 1
        assert "may be stale" in standby.log.read_text()
        stack.summary(102)
        assert active.get("/readyz")[0] == 200

        for proxy in proxies:
            proxy.mend()
        assert '"retracted"' not in standby.ready().get("/summary")[1]
        sound.terminate()
        stack.send("source.wire", *(additive(f"q{n}", 1) for n in range(60)), **spread)
        stack.summary(162)
        mute.ready(), deaf.ready()


ASKING_ABOUT_GROUPS = """
import os, sys, time
from proxy import Proxy
from sievestream.kafka import rules
from sievestream.kafka.client.clients import Clients
from sievestream.model.deployment import Cluster

with Proxy(sys.argv[1]) as proxy:
    clients = Clients(Cluster(broker=proxy.address))
    clients.connect()
    time.sleep(0.5)
    proxy.holds = lambda _: True
    print(*rules.on_groups(clients, "source"), flush=True)
    proxy.mend()
    for _ in range(6):
        clients.admin.poll(0.5)
    os._exit(0)
"""


def test_an_answer_about_a_group_that_comes_too_late_does_not_abort_the_process(stack, apache):
    command = [sys.executable, "-c", ASKING_ABOUT_GROUPS, stack.address]
    done = subprocess.run(command, cwd=Path(__file__).parents[1] / "support", capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"were not checked: _TIMED_OUT" in done.stdout
