"""The short form of requests, which says nothing of a worker that has nothing to offer."""

import pytest

from cluster import Cluster, EarlierWorker
from reference import additive, ids
from sievestream.protocol import messages
from sievestream.protocol.messages import Close, Positions, Report, Request, Snapshot

BIG = [additive(f"big{n}", 100) for n in range(40)]


def settled(workers):
    cluster = Cluster(k=3)
    cluster.publish("w00", *BIG)
    cluster.settle()
    for number in range(workers):
        cluster.publish(f"w{number:02}", additive(f"first{number}", 1))
    cluster.settle(3)
    cluster.transcript.clear()
    return cluster


def requests(cluster):
    return [messages.encode(one) for one in cluster.transcript if isinstance(one, Request)]


def test_a_batch_in_which_nobody_has_anything_to_offer_is_as_small_for_many_workers_as_for_few():
    sizes = []
    for workers in (3, 60):
        cluster = settled(workers)
        for name in list(cluster.workers):
            cluster.publish(name, additive(f"dull-{name}", 1))
        assert cluster.settle(3).stats.seen == len(BIG) + 2 * workers
        sizes.append(sum(map(len, requests(cluster))))
    assert sizes[0] == sizes[1]


def test_a_new_worker_is_told_only_its_own_position():
    cluster = settled(30)
    cluster.workers["w07"].progress.revoke("w07")
    cluster.hire("heir", "w07")
    cluster.logs["w07"].append(additive("quake", 900))
    summary = cluster.settle(3)
    assert ("quake" in ids(summary), summary.stats.seen) == (True, len(BIG) + 31)
    told = [one for one in cluster.transcript if isinstance(one, Snapshot | Positions | Close)]
    assert [one.positions for one in told if one.positions] == [{"w07": 1}]


@pytest.mark.parametrize("lost", [Report, Close, Positions])
def test_a_worker_never_takes_silence_for_proof_that_its_records_counted(lost):
    cluster = settled(3)
    cluster.is_lost = lambda *ends: "w01" in ends[:2] and isinstance(ends[2], lost)
    cluster.workers["w01"].assign("w01")
    cluster.publish("w01", additive("quake", 900))
    cluster.settle()
    cluster.is_lost = lambda *_: False
    summary = cluster.settle()
    assert ("quake" in ids(summary), summary.stats.seen) == (True, len(BIG) + 4)


def test_a_batch_does_not_wait_for_a_worker_that_has_forgotten_that_it_is_listed():
    cluster = settled(3)
    # It takes a snapshot that another has asked for, before its own question is heard.
    cluster.is_lost = lambda *ends: ends[0] == "w01" and not getattr(ends[2], "synced", True)
    cluster.workers["w01"].synced = cluster.workers["w02"].synced = False
    cluster.settle(1)
    cluster.coordinator.patience = 60
    cluster.publish("w01", additive("quake", 900))
    summary = cluster.settle(3)
    assert ("quake" in ids(summary), summary.stats.seen) == (True, len(BIG) + 4)


def test_what_a_worker_reads_from_behind_the_stored_position_is_not_used():
    cluster = settled(3)
    # Had this record been read, it would have entered the summary.
    cluster.logs["w01"][0] = additive("stale", 900)
    cluster.workers["w01"].progress.rewind("w01", 0)
    summary = cluster.settle()
    assert ("stale" in ids(summary), summary.stats.seen) == (False, len(BIG) + 3)
    assert cluster.workers["w01"].progress.cursors == {"w01": 1}


def test_requests_have_the_full_form_for_just_as_long_as_a_worker_of_an_earlier_release_is_there():
    cluster = settled(3)
    cluster.workers["w01"].progress.revoke("w01")
    cluster.hire("earlier", "w01", kind=EarlierWorker)
    cluster.publish("w01", additive("quake", 900))
    assert "quake" in ids(cluster.settle())
    assert max(request[2] for request in requests(cluster)) == 1

    cluster.apply(cluster.coordinator.receive(cluster.workers.pop("earlier").leave(), cluster.now))
    cluster.workers["w01"].assign("w01")
    cluster.publish("w01", additive("storm", 900))
    assert cluster.settle().stats.seen == len(BIG) + 5
    assert max(request[2] for request in requests(cluster)) == 3


def test_what_was_read_under_the_name_of_a_deleted_topic_is_neither_counted_nor_used():
    cluster = settled(3)
    cluster.deleted_partitions = {"w01"}
    cluster.publish("w01", additive("quake", 900))
    cluster.publish("w02", additive("storm", 900))
    summary = cluster.settle()
    assert (ids(summary) & {"quake", "storm"}, summary.stats.seen) == ({"storm"}, len(BIG) + 4)
