"""Posts as unit vectors, by a sentence model on ONNX Runtime."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sievestream.model import languages
from sievestream.model.errors import SievestreamError, UsageError
from sievestream.objectives.interface import Floats
from sievestream.objectives.text import stop_words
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


def _find(name: str, *files: str) -> str:
    """The first of the files that the model has."""
    reason = f"it has no {' or '.join(files)}"
    for file in files:
        if Path(name).is_dir():
            if Path(name, file).is_file():
                return str(Path(name, file))
            continue
        try:
            return str(hf_hub_download(name, file))
        except Exception as error:
            reason = f"it is not a folder, and Hugging Face gave no {file}: {str(error)[:200]}"
    raise UsageError(f"--embed {name}: {reason}. Xenova/all-MiniLM-L6-v2 is one that works")


class Model:
    def __init__(self, name: str) -> None:
        """`name` is a folder, or a Hugging Face name."""
        words, network = _find(name, "tokenizer.json"), _find(name, "onnx/model.onnx", "model.onnx")
        self._name, self._languages, self._warned = name, dict[str, bool](), set[str]()
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads, settings.log_severity_level = 1, 3
        try:
            tokenizer = Tokenizer.from_file(words)
            tokenizer.padding, tokenizer.truncation = None, Truncation(_MOST_TOKENS)
            self._tokenizer = tokenizer.compile()
            self._has_many_scripts = len(set(Path(words).read_text("utf-8"))) > _MANY_SCRIPTS
            self._network = onnxruntime.InferenceSession(
                network, settings, providers=["CPUExecutionProvider"]
            )
            self.dimensions = self._run([self._tokenizer.encode("a post").ids]).shape[1]
        except Exception as error:
            raise UsageError(f"--embed {name}: it cannot be run: {str(error)[:200]}") from None

    def knows(self, text: str, language: str) -> bool:
        """Judged by its vocabulary, since a model's files do not say."""
        code = languages.code(language) or "en"
        if code == "en" and len(_NOT_LATIN.findall(text)) > len(_LATIN.findall(text)):
            return self._has_many_scripts  # Such as Japanese, which detection does not name.
        if code not in self._languages:
            words = [word for word in stop_words.of(code) if len(word) > 1]
            added = len(self._tokenizer.encode("").ids)
            tokens = {tuple(self._tokenizer.encode(word).ids) for word in words}
            whole = sum(len(one) == added + 1 for one in tokens)
            self._languages[code] = self._has_many_scripts or whole > _WHOLE_WORDS * len(words)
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
        wanted = {one.name: given[one.name] for one in self._network.get_inputs()}
        output = self._network.run(None, wanted)[0]
        # Some models give a vector for each token, and others have pooled them already.
        pooled = (output * mask[:, :, None]).sum(axis=1) if output.ndim == 3 else output
        lengths = np.linalg.norm(pooled, axis=1, keepdims=True)
        return np.asarray(pooled / np.maximum(lengths, 1e-30), float)
