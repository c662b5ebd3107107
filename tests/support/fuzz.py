"""Coverage-guided fuzzing. It needs `pip install atheris`.

python tests/support/fuzz.py records -max_total_time=300
python tests/support/fuzz.py protocol -max_total_time=300
"""

import json
import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
from confluent_kafka import Message

with atheris.instrument_imports(include=["sievestream"]):
    from cluster import Cluster
    from made_up_formats import sample_records
    from reference import additive, deletion
    from sievestream import ItemError, Summarizer, selectors
    from sievestream.inputs.items import Checker
    from sievestream.kafka.client import protocol_topics
    from sievestream.kafka.worker.decoding import Decoder
    from sievestream.model.options import Options
    from sievestream.model.summary import to_json
    from sievestream.protocol import messages

RECEIVER = protocol_topics.Receiver("fuzz")
DECODER, CHECKER = Decoder(""), Checker(Options(), selectors.load_objective(Options()))


def records(data):
    """Whatever is accepted must also be scored and published."""
    options = [{}, {"objective": "logdet"}, {"half_life": 1, "window": 60}][len(data) % 3]
    summarizer = Summarizer(k=1, **options)
    DECODER.decode([Message("t", 0, 0, None, data, timestamp=(1, 0))], {("t", 0): "t"}, CHECKER)
    with suppress(ItemError):
        summarizer.add(data)
        summary = json.loads(to_json(summarizer.summary()))
        assert summary["value"] <= summary["upper_bound"]


def protocol(data):
    if message := RECEIVER.receive(data):
        assert type(messages.decode(messages.encode(message))) is type(message)


def sample_messages():
    cluster = Cluster(k=1, epsilon=0.3)
    cluster.publish("ap", additive("dam", 3), additive("fair", 2), deletion("storm"))
    cluster.settle(3)
    return [*map(messages.encode, cluster.transcript), b"SP12345678\0\0\0\1SV\1"]


if __name__ == "__main__":
    logging.disable()
    target, samples = (
        (records, sample_records) if sys.argv[1] == "records" else (protocol, sample_messages)
    )
    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(samples()):
            Path(corpus, str(number)).write_bytes(sample)
        atheris.Setup([sys.argv[0], corpus, *sys.argv[2:]], target)
        atheris.Fuzz()
