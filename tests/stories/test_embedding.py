import threading

import pytest

from cluster import Cluster
from made_up_stories import posts_about
from sievestream import Summarizer
from sievestream.stories.embedding import Model
from summarising import summary_of

MODEL = "Xenova/all-MiniLM-L6-v2"


@pytest.fixture
def embedded(monkeypatch):
    """The texts that reach the model, which waits while `gate` is shut."""
    texts, gate, embed = [], threading.Event(), Model.embed

    def recording(model, batch):
        assert gate.wait(60)
        texts.extend(batch)
        return embed(model, batch)

    monkeypatch.setattr(Model, "embed", recording)
    yield texts, gate
    gate.set()


def numbered(posts):
    """In letters, since lines that differ only in their digits are a log."""
    letters = str.maketrans("0123456789", "bcdfghjklm")
    return [p | {"text": f"{p['text']} {n:03}".translate(letters)} for n, p in enumerate(posts)]


@pytest.mark.server
def test_tellings_with_no_word_in_common_are_one_story():
    texts = [
        "Earthquake destroys homes in the capital",
        "Powerful quake flattens city houses",
        "Striker scores twice as United win the cup final",
    ]
    posts = [{"id": n, "source": f"desk{n}", "text": text} for n, text in enumerate(texts)]
    assert len(summary_of(posts, objective="stories").items) == 3
    summary = summary_of(posts, objective="stories", embed=MODEL)
    assert [pick.similar for pick in summary.items] == [2, 1]


@pytest.mark.server
def test_only_sampled_posts_are_embedded_and_each_once(embedded):
    texts, gate = embedded
    gate.set()
    summarizer = Summarizer(objective="stories", embed=MODEL, sample=50)
    posts = numbered(posts_about(ferry=600, comet=400))
    summarizer.extend(posts[:900])
    summarizer.summary()
    assert len(texts) == 50
    summarizer.extend(posts[900:])
    summarizer.summary()
    assert 50 < len(set(texts)) == len(texts) < 65


@pytest.mark.server
def test_batches_go_on_while_the_model_is_busy(embedded):
    texts, gate = embedded
    cluster = Cluster(objective="stories", embed=MODEL, k=2)
    cluster.records_per_tick = 10
    cluster.publish("ap", *numbered(posts_about(ferry=60, comet=40)))
    assert (cluster.settle(8).stats.seen, texts) == (100, [])
    gate.set()
    while not cluster.coordinator.is_current:
        cluster.settle(1)
    cluster.settle(70)
    assert [pick.similar for pick in cluster.published[-1].items] == [60, 40]


def test_a_folder_with_no_model_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"it has no tokenizer\.json"):
        Summarizer(objective="stories", embed=str(tmp_path))


@pytest.mark.server
def test_posts_in_a_language_that_the_model_lacks_are_compared_by_words(caplog):
    texts = ["Die Fähre ist nicht gekommen und ich warte", "東京で大きな地震がありました"]
    posts = [{"id": n, "text": texts[n % 2]} for n in range(6)]
    summary = summary_of(posts, objective="stories", embed=MODEL)
    assert [pick.similar for pick in summary.items] == [3, 3]
    assert caplog.text.count("a language that this model does not know") == 1
    caplog.clear()
    summary_of(posts_about(ferry=9) + posts[:2], objective="stories", embed=MODEL)
    assert not caplog.text


@pytest.mark.server
def test_a_post_with_its_own_vector_is_not_embedded(embedded):
    texts, gate = embedded
    gate.set()
    posts = [{"id": 1, "text": "Ferry sinks", "vector": [1] * 384}, {"id": 2, "text": "Comet seen"}]
    assert len(summary_of(posts, objective="stories", embed=MODEL).items) == 2
    assert texts == ["Comet seen"]
