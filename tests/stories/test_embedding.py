import json
import os
import pickle
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from random import Random
from subprocess import check_output

import numpy as np
import pytest

from cluster import Cluster
from made_up_stories import posts_about
from reference import at, deletion
from sievestream import Summarizer
from sievestream.objectives.text import detection
from sievestream.stories.embedding import Model
from summarising import summary_of

MODEL = "Xenova/all-MiniLM-L6-v2"
TABLE = np.array([[9, 9, 9], [1, 0, 2], [0, 4, 0], [2, 2, -5]], "<f4")
"""The made-up model's vectors, for padding or an unknown word, and "ferry", "strike", "ends"."""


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


def message(**fields):
    """Protocol Buffers. `f7=[a, b]` has field 7 twice."""

    def varint(number):
        return (
            bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)
        )

    def encoded(number, value):
        if isinstance(value, list):
            return b"".join(encoded(number, one) for one in value)
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        data = value.encode() if isinstance(value, str) else value
        return varint(number << 3 | 2) + varint(len(data)) + data

    return b"".join(encoded(int(name[1:]), value) for name, value in fields.items())


def network(outputs, weights_file=None, looked_up="input_ids"):
    """ONNX that looks tokens up in TABLE. Any output but `tokens` is a text's second token."""

    def port(name, element_type):
        return message(f1=name, f2=message(f1=message(f1=element_type)))

    floats, integers = 1, 7
    data = {"f9": TABLE.tobytes()}
    if weights_file:
        data = {"f13": message(f1="location", f2=weights_file), "f14": 1}
    table = message(f1=[*TABLE.shape], f2=floats, f8="table", **data)
    axis = message(f1="axis", f3=1, f20=2)
    nodes = [message(f1=["table", looked_up], f2="tokens", f4="Gather")]
    for name in set(outputs) - {"tokens"}:
        nodes.append(message(f1=["tokens", "second"], f2=name, f4="Gather", f5=axis))
    graph = message(
        f1=nodes,
        f2="made-up",
        f5=[table, message(f2=integers, f7=1, f8="second")],
        f11=port(looked_up, integers),
        f12=[port(name, floats) for name in outputs],
    )
    return message(f1=8, f7=graph, f8=message(f2=17))


def made_up_model(folder, pooling=None, outputs=("tokens",), **more):
    vocabulary = {"?": 0, "ferry": 1, "strike": 2, "ends": 3}
    words = {"type": "WordLevel", "vocab": vocabulary, "unk_token": "?"}
    tokenizer = {"version": "1.0", "model": words, "pre_tokenizer": {"type": "Whitespace"}}
    (folder / "onnx").mkdir(parents=True)
    (folder / "onnx/model.onnx").write_bytes(network(outputs, **more))
    (folder / "tokenizer.json").write_text(json.dumps(tokenizer))
    if pooling is not None:
        (folder / "1_Pooling").mkdir()
        (folder / "1_Pooling/config.json").write_text(pooling)
    return str(folder)


def unit(vector):
    return pytest.approx(np.array(vector) / np.linalg.norm(vector), abs=1e-6)


@pytest.mark.parametrize(
    ("pooling", "expected"),
    [
        (None, [1, 2, -1]),
        ('{"pooling_mode_cls_token": true, "pooling_mode_mean_tokens": false}', [1, 0, 2]),
        ('{"pooling_mode_cls_token": false, "pooling_mode_mean_tokens": true}', [1, 2, -1]),
        ('{"pooling_mode_max_tokens": true}', [2, 4, 2]),
        ('{"pooling_mode_mean_sqrt_len_tokens": true}', [1, 2, -1]),
        ('{"pooling_mode_weightedmean_tokens": true}', [7, 14, -13]),
        ('{"pooling_mode_lasttoken": true}', [2, 2, -5]),
        ('{"pooling_mode_mean_tokens": true, "pooling_mode_cls_token": true}', [1, 0, 2, 1, 2, -1]),
        ('{"pooling_mode": "lasttoken", "pooling_mode_cls_token": true}', [2, 2, -5]),
        ('{"pooling_mode": ["mean", "cls"]}', [1, 2, -1, 1, 0, 2]),
    ],
)
def test_tokens_are_pooled_as_the_model_says_and_padding_is_not(tmp_path, pooling, expected):
    model = Model(made_up_model(tmp_path, pooling))
    vectors = model.embed(["ferry " * 9, "ferry strike ends", ""])
    assert (model.dimensions, vectors[1]) == (len(expected), unit(expected))
    assert np.isfinite(vectors).all()


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        (["tokens", "sentence_embedding"], [0, 4, 0]),
        (["pooled"], [0, 4, 0]),
        (["tokens", "pooler_output"], [1, 0, 2]),
    ],
)
def test_a_networks_own_sentence_vector_is_used_and_a_classifiers_not(tmp_path, outputs, expected):
    model = Model(made_up_model(tmp_path, '{"pooling_mode": "cls"}', outputs))
    assert model.embed(["ferry strike ends"])[0] == unit(expected)


def test_a_network_that_asks_for_positions_gets_them(tmp_path):
    model = Model(
        made_up_model(tmp_path, '{"pooling_mode": "lasttoken"}', looked_up="position_ids")
    )
    assert model.embed(["ferry ferry ferry"])[0] == unit(TABLE[2])


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"pooling": '{"pooling_mode": "median"}'}, "config.json has the pooling 'median'"),
        ({"pooling": "{oops"}, "config.json is not a JSON object"),
        ({"pooling": "[]"}, "config.json is not a JSON object"),
        ({"weights_file": "model.onnx_data"}, "it has no onnx/model.onnx_data"),
        ({"looked_up": "pixel_values"}, "pixel_values"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_with_the_cause(tmp_path, model, cause):
    with pytest.raises(ValueError, match=cause):
        Summarizer(objective="stories", embed=made_up_model(tmp_path, **model))


@pytest.mark.parametrize("trending", [False, True])
def test_all_counts_agree_through_new_posts_deletions_and_saving(tmp_path, monkeypatch, trending):
    def assert_counts_agree(one, posts):
        stories, summary = one.assign(posts), one.summary()
        assert len(summary.items) > 1
        for pick in summary.items:
            given = {
                p["id"] for p, story in zip(posts, stories, strict=True) if story == pick.story
            }
            assert pick.posts == pick.similar == sum(pick.activity.posts) == len(given)
            assert {
                o.post.id for o in one._stream.sampled(summary) if o.story == pick.story
            } == given

    random, words, posts = Random(0), ["ferry", "strike", "ends"], []
    for n in range(90):
        text = " ".join([words[n % 3]] * 3 + random.choices([*words, "quay", "tide"], k=2))
        posts.append({"id": str(n), "source": f"desk{n}", "created_at": at(n), "text": text})
    model = made_up_model(tmp_path / "model")
    # Three words are too few for it to count as knowing English.
    monkeypatch.setattr(Model, "knows", lambda *_: True)
    one = Summarizer(objective="stories", k=3, embed=model, trending=trending)
    for end in (30, 60, 90):
        one.extend(posts[end - 30 : end])
        assert_counts_agree(one, posts[:end])
    assert any(one.assign(TABLE)), "the stories have no vectors"

    one.extend(deletion(post["id"]) for post in posts[:20])
    assert_counts_agree(one, posts[20:])
    one.save(tmp_path / "saved")
    for copy in (Summarizer.load(tmp_path / "saved"), pickle.loads(pickle.dumps(one))):
        assert_counts_agree(copy, posts[20:])


class Hub(SimpleHTTPRequestHandler):
    """Serves a folder with the headers that Hugging Face's client needs."""

    def end_headers(self):
        self.send_header("X-Repo-Commit", "0" * 40)
        self.send_header("ETag", f'"{self.path.encode().hex()}"')
        super().end_headers()


@pytest.mark.server
def test_weights_and_pooling_are_fetched_with_the_network_and_then_work_offline(tmp_path):
    files = tmp_path / "hub/made/up/resolve/main"
    made_up_model(files, '{"pooling_mode": "max"}', weights_file="model.onnx_data")
    (files / "onnx/model.onnx_data").write_bytes(TABLE.tobytes())
    program = "from sievestream.stories.embedding import Model\n"
    program += "print(Model('made/up').embed(['ferry strike ends'])[0].tolist())"

    def embedded_with(**settings):
        env = os.environ | {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path / "cache")}
        return json.loads(check_output([sys.executable, "-c", program], env=env | settings))

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Hub, directory=tmp_path / "hub")) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        try:
            fetched = embedded_with(HF_ENDPOINT=f"http://127.0.0.1:{hub.server_port}")
        finally:
            hub.shutdown()
    assert fetched == embedded_with(HF_HUB_OFFLINE="1") == unit([2, 4, 2])


def byte_level_tokenizer(words):
    """Each word is one token. Its bytes are written as Latin letters, as GPT-2 began."""
    plain = [*range(33, 127), *range(161, 173), *range(174, 256)]
    moved = [byte for byte in range(256) if byte not in plain]
    letters = {byte: chr(byte) for byte in plain} | {b: chr(256 + n) for n, b in enumerate(moved)}
    tokens = [*letters.values(), *("".join(map(letters.get, word.encode())) for word in words)]
    vocabulary = {token: n for n, token in enumerate(dict.fromkeys(tokens))}
    level = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True}
    model = {"type": "BPE", "vocab": vocabulary, "merges": [], "ignore_merges": True}
    return json.dumps({"version": "1.0", "model": model, "pre_tokenizer": level, "decoder": level})


@pytest.mark.parametrize(
    ("words", "known"),
    [
        ([f" {word}" for word in detection.of("en")], {"en"}),
        ([f" {word}" for code in ("de", "ru") for word in detection.of(code)], {"de", "ru"}),
        ([chr(0x4E00 + n) for n in range(3000)], {"en", "de", "ru", "zh"}),
    ],
    ids=["English", "German and Russian", "many scripts"],
)
def test_a_byte_level_vocabulary_knows_the_languages_that_it_spells(tmp_path, words, known):
    made_up_model(tmp_path, looked_up="attention_mask")
    (tmp_path / "tokenizer.json").write_text(byte_level_tokenizer(words))
    model = Model(str(tmp_path))
    posts = {"en": "The ferry sank", "de": "Die Fähre sank", "ru": "Паром затонул"}
    found = {code for code, text in posts.items() if model.knows(text, code)}
    assert found | ({"zh"} if model.knows("渡轮沉没了", "en") else set()) == known
