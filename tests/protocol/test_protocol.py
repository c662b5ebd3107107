from itertools import pairwise

import pytest

from cluster import Cluster
from reference import additive, ids
from sievestream.kafka.client import protocol_topics
from sievestream.model.errors import ProtocolError
from sievestream.protocol import messages
from sievestream.protocol.messages import Beat, Close, Report, Status

QUAKE, ELECTION, STORM = additive("quake", 9), additive("election", 7), additive("storm", 5)


@pytest.fixture
def cluster():
    return Cluster(k=3)


def test_a_silent_worker_delays_a_batch_but_loses_nothing(cluster):
    cluster.publish("ap")
    cluster.settle()
    with cluster.silenced("ap"):
        cluster.publish("ap", QUAKE)
        cluster.publish("bbc", ELECTION)
        assert ids(cluster.settle()) == {"election"}
    summary = cluster.settle()
    assert (ids(summary), summary.stats.seen) == ({"quake", "election"}, 2)


def test_a_worker_that_falls_silent_mid_batch_offers_its_items_again_and_none_is_doubled(cluster):
    cluster.is_lost = lambda _, __, message: isinstance(message, Report) and message.number > 1
    cluster.publish("ap", QUAKE, ELECTION, STORM)
    cluster.settle(5)
    cluster.is_lost = lambda *_: False
    summary = cluster.settle()
    assert [item.id for item in summary.items] == ["quake", "election", "storm"]
    assert summary.stats.seen == 3


def test_two_workers_that_read_one_partition_count_it_once(cluster):
    cluster.publish("ap", QUAKE, ELECTION)
    cluster.hire("usurper", "ap")
    assert cluster.settle().stats.seen == 2
    cluster.publish("ap", STORM)
    assert cluster.settle().stats.seen == 3


def test_a_worker_that_misses_the_close_does_not_count_its_records_again(cluster):
    cluster.is_lost = lambda _, __, message: isinstance(message, Close)
    cluster.publish("ap", QUAKE)
    assert cluster.settle().stats.seen == 1


def test_a_restart_keeps_the_summary_and_publishes_it_again(cluster):
    cluster.publish("ap", QUAKE, ELECTION)
    before = cluster.settle()
    cluster.restart()
    assert cluster.published[-1].items == before.items
    cluster.publish("ap", STORM)
    assert ids(cluster.settle()) == {"quake", "election", "storm"}
    assert all(a.sequence < b.sequence for a, b in pairwise(cluster.published))


def test_filtered_records_are_published_once_when_the_input_falls_idle(cluster):
    cluster.publish("ap", *[additive(f"big{n}", 100) for n in range(9)])
    cluster.settle()
    count = len(cluster.published)
    cluster.publish("ap", additive("tiny", 1))
    cluster.settle()
    assert [summary.stats.seen for summary in cluster.published[count:]] == [10]


def test_an_idle_service_sends_nothing_but_heartbeats(cluster):
    cluster.publish("ap", QUAKE)
    cluster.settle()
    cluster.transcript.clear()
    cluster.settle()
    assert {type(message) for message in cluster.transcript} == {Beat, Status}


def test_a_seek_to_the_end_of_a_partition_starts_no_batch(cluster):
    cluster.publish("ap", QUAKE)
    cluster.settle()
    version = cluster.coordinator.state.root.version
    cluster.workers["ap"].progress.rewind("ap", 1)
    cluster.settle()
    assert cluster.coordinator.state.root.version == version


def test_a_chunk_of_several_batches_is_finished_beside_a_partition_at_its_end():
    cluster = Cluster(k=2, buffer=2, sample=2, objective="stories")
    cluster.hire("worker", "quiet", "busy")
    cluster.settle()
    for partition in ("quiet", "busy"):
        cluster.workers["worker"].progress.rewind(partition, 0)
    edited = {"text": "Ferry strike ends", "edited_at": "2021-07-05T08:00:00Z"}
    cluster.logs["busy"] += [{"id": f"post{number}"} | edited for number in range(50)]
    assert cluster.settle().stats.seen == 50


def test_a_message_of_another_protocol_version_is_named():
    data = messages.encode(Beat(1, 1))
    with pytest.raises(ProtocolError, match="protocol version 9"):
        messages.decode(data[:2] + b"\x09" + data[3:])


def test_a_large_message_travels_in_pieces_among_others():
    large, small = Status("w" * 2_500_000, 1, 1, True), Beat(1, 1)
    first, *rest = protocol_topics.split(messages.encode(large))
    receiver = protocol_topics.Receiver("topic")
    got = [receiver.receive(r) for r in [first, b"junk", messages.encode(small), *rest]]
    assert got == [None, None, small, None, large]
    assert max(map(len, rest)) < 1_000_000


def test_a_record_that_an_open_batch_held_up_does_not_wait_a_second_time():
    cluster = Cluster(k=3, flush_after="2s")
    cluster.publish("ap")
    cluster.publish("bbc")
    cluster.settle()
    with cluster.silenced("bbc"):
        cluster.publish("ap", QUAKE)
        cluster.settle(3)
        assert cluster.coordinator.batch
        cluster.publish("ap", STORM)
        assert ids(cluster.settle(3)) == {"quake", "storm"}


@pytest.mark.parametrize(("objective", "version"), [("keywords", 1), ("stories", 2)])
def test_only_messages_that_the_first_release_cannot_read_have_a_new_version(objective, version):
    cluster = Cluster(objective=objective)
    cluster.publish("ap", additive("a", 1))
    cluster.settle()
    assert max(messages.encode(message)[2] for message in cluster.transcript) == version


def test_records_counted_with_no_leader_epoch_leave_no_stale_one():
    state = Cluster().coordinator.state
    assert state.count(messages.Range("p", 0, 5, 5, 0, 0, 0, None, leader_epoch=3))
    assert state.offsets(["p"]) == ({"p": 5}, {"p": 3})
    assert state.count(messages.Range("p", 5, 9, 4, 0, 0, 0, None))
    assert state.offsets(["p"]) == ({"p": 9}, {})


def test_first_offsets_are_stored_and_move_only_partitions_that_have_no_position(cluster):
    cluster.publish("ap", QUAKE)
    cluster.hire("bbc", "bbc")
    cluster.settle()
    cluster.coordinator.begin_at({"ap": 0, "bbc": 1})
    cluster.settle(2)
    cluster.publish("bbc", ELECTION, STORM)
    cluster.restart()
    summary = cluster.settle()
    assert (ids(summary), summary.stats.seen) == ({"quake", "storm"}, 2)


def test_a_worker_knows_how_long_it_has_asked_for_a_batch_in_vain(cluster):
    cluster.publish("ap")
    cluster.settle()
    with cluster.silenced("ap"):
        cluster.publish("ap", QUAKE)
        cluster.settle(20)
        assert cluster.now - cluster.workers["ap"].ready_since > 15
    cluster.settle()
    assert cluster.workers["ap"].ready_since > cluster.now
