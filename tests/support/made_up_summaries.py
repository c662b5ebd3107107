"""Made-up summaries, written to the topic as a coordinator would: in a transaction."""

from confluent_kafka import Producer

from sievestream import Summarizer
from sievestream.model.summary import Window, moment, record_key, to_record

MONDAY = 1_625_443_200
HOUR = 3600
ODD_NAME = "a/b?c=d&e#f+ <img src=x onerror=ran=1>\x00\x1b[31m\u202e 🦊"

_summarizer = Summarizer()
_summarizer.add({"id": "1", "text": "Ferry strike ends", "retweets": 40, "created_at": MONDAY})
_TEMPLATE = _summarizer.summary()


def made_up(group, text, hour=None, *, final=True):
    """With no text, it has no items."""
    window = None
    if hour is not None:
        start = MONDAY + hour * HOUR
        window = Window(start=moment(start), end=moment(start + HOUR), final=final)
    items = [_TEMPLATE.items[0].model_copy(update={"text": text})] if text else []
    return _TEMPLATE.model_copy(update={"group": group, "window": window, "items": items})


def publish(stack, summaries, *, aborted=(), grouped=True):
    producer = Producer(stack.config | {"transactional.id": f"{stack.name}.made-up"})
    producer.init_transactions(60)
    for some, end in (
        (summaries, producer.commit_transaction),
        (aborted, producer.abort_transaction),
    ):
        producer.begin_transaction()
        for summary in some:
            key = record_key(summary, grouped=grouped)
            producer.produce(f"{stack.name}.summaries", to_record(summary), key)
        assert producer.flush(60) == 0
        end(60)
