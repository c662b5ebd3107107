"""Posts as unit vectors, by a sentence model on ONNX Runtime."""

import json
import logging
import os
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from sievestream.model import languages
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.objectives.interface import Floats
from sievestream.objectives.text import detection
from sievestream.objectives.text.markup import unescape

# ONNX Runtime reports on its use unless it is told not to.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
try:
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer, Truncation
except ImportError:
    raise SievestreamError("--embed needs the embed extra: pip install '.[embed]'") from None

log = logging.getLogger(__name__)

_MOST_TOKENS = 128
_AT_ONCE = 16
_WHOLE_WORDS = 1 / 3
"""A model knows a language if this share of its stop words are single tokens."""
_MANY_SCRIPTS = 2_000
"""A vocabulary with more different characters was made for Chinese, Japanese or Korean too."""
_LATIN, _NOT_LATIN = re.compile(r"[A-Za-z]+"), re.compile(r"[^\W\d_\x00-\u024f]")
"""A word in English letters, and a letter of another script."""
_LINK = re.compile(r"https?://\S+")
_WEIGHTS_FILE = re.compile(rb"\n\x08location\x12([\x01-\x7f])")
"""How an ONNX file starts to name a file with more of its weights. The group is the length."""

_POOLINGS: dict[str, Callable[[Floats], Floats]] = {
    "cls": lambda tokens: tokens[0],
    "max": lambda tokens: tokens.max(axis=0),
    "mean": lambda tokens: tokens.mean(axis=0),
    "mean_sqrt_len_tokens": lambda tokens: tokens.sum(axis=0) / len(tokens) ** 0.5,
    "weightedmean": lambda tokens: np.average(tokens, 0, np.arange(1, len(tokens) + 1)),
    "lasttoken": lambda tokens: tokens[-1],
}
"""The ways to make a text's vector from those of its tokens, by Sentence Transformers' names."""


def _find(name: str, *files: str) -> tuple[str, Path]:
    """The first of the files that the model has, and where it is on this machine."""
    reason = f"it has no {' or '.join(files)}"
    for file in files:
        if Path(name).is_dir():
            if Path(name, file).is_file():
                return file, Path(name, file)
            continue
        try:
            return file, Path(hf_hub_download(name, file))
        except Exception as error:
            reason = f"it is not a folder, and Hugging Face gave no {file}: {str(error)[:200]}"
    raise UsageError(f"--embed {name}: {reason}. Xenova/all-MiniLM-L6-v2 is one that works")


def _find_network(name: str) -> Path:
    """The ONNX file, with the files of weights that it names beside it."""
    file, network = _find(name, "onnx/model.onnx", "model.onnx")
    graph = network.read_bytes()
    named = {graph[at.end() : at.end() + ord(at[1])] for at in _WEIGHTS_FILE.finditer(graph)}
    for weights in sorted(named):
        _find(name, str(PurePosixPath(file).parent / weights.decode(errors="replace")))
    return network


def _pooling_modes(name: str) -> list[str]:
    """Keys of `_POOLINGS`. With several, their vectors go end to end."""
    try:
        file, path = _find(name, "1_Pooling/config.json")
    except UsageError:
        log.info("--embed %s: found no 1_Pooling/config.json, so tokens are averaged", name)
        return ["mean"]
    try:
        config = json.loads(path.read_bytes())
        # Older models have a flag for each mode, such as pooling_mode_cls_token.
        flags = " ".join(key for key, is_set in config.items() if is_set)
        flagged = [mode for mode in _POOLINGS if re.search(rf"_mode_{mode}(_tokens?)?\b", flags)]
        stated = config.get("pooling_mode") or flagged or "mean"
    except (ValueError, AttributeError):
        raise ValueError(f"{file} is not a JSON object") from None
    modes = stated if isinstance(stated, list) else [stated]
    if not all(str(mode) in _POOLINGS for mode in modes):
        raise ValueError(f"{file} has the pooling {stated!r}. Known are {', '.join(_POOLINGS)}")
    return modes


class Model:
    def __init__(self, name: str) -> None:
        """`name` is a folder, or a Hugging Face name."""
        _, words = _find(name, "tokenizer.json")
        network = _find_network(name)
        self._name, self._languages, self._warned = name, dict[str, bool](), set[str]()
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads, settings.log_severity_level = 1, 3
        try:
            tokenizer = Tokenizer.from_file(words)
            tokenizer.padding, tokenizer.truncation = None, Truncation(_MOST_TOKENS)
            self._tokenizer = tokenizer.compile()
            self._network = onnxruntime.InferenceSession(
                network, settings, providers=["CPUExecutionProvider"]
            )
            outputs = [output.name for output in self._network.get_outputs()]
            self._output = "sentence_embedding" if "sentence_embedding" in outputs else outputs[0]
            self.dimensions = self._run([self._tokenizer.encode("a post").ids]).shape[1]
        except Exception as error:
            raise UsageError(f"--embed {name}: it cannot be run: {str(error)[:200]}") from None

    @cached_property
    def _poolings(self) -> list[Callable[[Floats], Floats]]:
        return [_POOLINGS[mode] for mode in _pooling_modes(self._name)]

    @cached_property
    def _has_many_scripts(self) -> bool:
        """The tokens are decoded, since a byte-level vocabulary spells any script in Latin."""
        tokens = range(self._tokenizer.get_vocab_size())
        return len(set(self._tokenizer.decode(tokens))) > _MANY_SCRIPTS

    def knows(self, text: str, language: str) -> bool:
        """Judged by its vocabulary, since a model's files do not say."""
        code = languages.code(language) or "en"
        if code == "en" and len(_NOT_LATIN.findall(text)) > len(_LATIN.findall(text)):
            return self._has_many_scripts  # Such as Japanese, which detection does not name.
        if code not in self._languages:
            words = [word for word in detection.of(code) if len(word) > 1]
            added = len(self._tokenizer.encode("").ids)
            # A byte-level token includes the space before its word.
            tokens = {tuple(self._tokenizer.encode(f" {word}").ids) for word in words}
            whole = sum(len(one) == added + 1 for one in tokens)
            self._languages[code] = whole > _WHOLE_WORDS * len(words) or self._has_many_scripts
        return self._languages[code]

    def warn(self, problem: str) -> None:
        """Once, however many summaries use it."""
        if problem not in self._warned:
            self._warned.add(problem)
            log.warning("--embed %s: %s", self._name, problem)

    def embed(self, texts: Sequence[str]) -> Floats:
        """Texts of like length go together, so that little of the work is padding."""
        cleaned = (_LINK.sub(" ", unescape(text[: 20 * _MOST_TOKENS])) for text in texts)
        tokens = [self._tokenizer.encode(text).ids for text in cleaned]
        vectors = np.zeros((len(texts), self.dimensions))
        order = sorted(range(len(texts)), key=lambda row: len(tokens[row]))
        for start in range(0, len(order), _AT_ONCE):
            rows = order[start : start + _AT_ONCE]
            vectors[rows] = self._run([tokens[row] for row in rows])
        return vectors

    def _run(self, tokens: list[list[int]]) -> Floats:
        ids, mask = np.zeros((2, len(tokens), max(1, *map(len, tokens))), np.int64)
        for row, one in enumerate(tokens):
            ids[row, : len(one)], mask[row, : len(one)] = one, 1
        given = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        given["position_ids"] = np.indices(ids.shape, np.int64)[1]
        wanted = {one.name for one in self._network.get_inputs()} & given.keys()
        [output] = self._network.run([self._output], {name: given[name] for name in wanted})
        vectors = np.asarray(output, float)
        # Some models give a vector for each token, and others have pooled them already.
        if vectors.ndim == 3:
            texts = [text[: len(one) or 1] for text, one in zip(vectors, tokens, strict=True)]
            vectors = np.array([np.hstack([pool(one) for pool in self._poolings]) for one in texts])
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.asarray(vectors / np.maximum(lengths, 1e-30))
