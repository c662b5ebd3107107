"""How well each path of a sample suits each role. Values give the score, and a name raises it."""

import re
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import pairwise
from statistics import median
from typing import Any

from sievestream.inputs import fields, records, times
from sievestream.inputs.mapping import names
from sievestream.inputs.mapping.mapping import CHECKS, Mapping
from sievestream.inputs.mapping.profile import Profile, words_in
from sievestream.model import limits
from sievestream.model.errors import DateOrderError, ItemError

SURE, LIKELY, POSSIBLE, WEAK = 1.0, 0.8, 0.7, 0.1
"""A sure path is taken, and a likely one is named in the note. One of the role's words in its
name makes a possible path sure. A weak one needs a whole name that hints at the role."""
PROSE_WORDS = 2.5
_MOST = 0.8
"""Of a path's values, so many must fit. A row of totals or a slip does not rule it out."""
_HINT, _WORD, _ASIDE, _PERSONAL = 2, 1.5, 0.5, 0.2
_LATER = re.compile(
    "updat|modif|(?<!r)(?<!r.)edit|collect|scrap|crawl|fetch|retriev|ingest|last|clos|resol|repl[yi]"
)
"""In the name of what was added after a post was made."""
_MEASURE = re.compile(
    r"\b(dis|down|follow|friend|price|cost|amount|len|size|byte|dur|sec|min|ms\b|word|char|ids?\b)"
)
"""In the name of numbers with a long tail that do not say how much a post matters."""
_LABEL = re.compile(r"(?!\d+$|True|False|http)[^<\n]{1,60}")
_HANDLE = re.compile(r"@\w+|[\w.+-]+@[\w.-]+|[^\W\d]+(_\w+|\d{1,4})")
_CODE = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[\w-]{5,64}|\d{15,}")
_TRIED = 50
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
_YEAR_1995 = 788_918_400
_as_count = lru_cache(4096)(fields.parse_count)


class Evidence:
    """What a sample's values say for or against a path in a role. Without values, nothing."""

    def __init__(self, profile: Profile, parser: Mapping) -> None:
        """`parser` has no paths yet."""
        self._profile, self._parser = profile, parser
        self._text = ""
        count = cache(self._count)
        self._by_values: dict[str, Callable[[str], float]] = {
            "text": self._prose,
            "title": self._title,
            "created_at": self._time,
            "id": self._id,
            "source": self._author,
            "retweets": lambda path: min(count(path), POSSIBLE),
            "score": count,
            "vector": self._vector,
            "url": lambda path: WEAK * all(v.startswith("http") for v in self._written(path)),
        }

    def ranked(
        self, role: str, text: str, but: Collection[str], least: float = SURE
    ) -> dict[str, float]:
        """The paths that score at least so much beside the body `text`, best first.

        The likelier name wins a tie.
        """
        self._text = text
        if role not in self._by_values:
            return {}
        hinted = [one.path for one in names.candidates(role, self._profile.kinds, self._text)]
        paths = dict.fromkeys([*hinted, *self._profile.kinds])
        scores = {
            path: self._score(role, path, is_hinted=path in hinted)
            for path in paths
            if path not in but and self._profile.values(path)
        }
        best = sorted(scores, key=lambda path: -scores[path])
        return {path: scores[path] for path in best if scores[path] and scores[path] >= least}

    def _score(self, role: str, path: str, *, is_hinted: bool) -> float:
        # Sites leave a count of 0 blank.
        may_be_rare = role == "text" or (is_hinted and role in ("retweets", "score"))
        if self._profile.share(path) < 0.5 and not may_be_rare:
            return 0
        score = self._by_values[role](path)
        if not score or (score == WEAK and not is_hinted and role != "text"):
            return 0
        if is_hinted and role != "text" and self.failure(role, path):
            return 0
        is_personal = names.is_about_a_person(path)
        if _LATER.search(path.lower()):
            score *= _ASIDE
        if role == "text":
            return score * (_PERSONAL if is_personal else _HINT if is_hinted else 1)
        if is_personal and role != "source" and not (is_hinted and role == "title"):
            return 0
        if role == "created_at":
            return score * _WORD if is_hinted else score
        if is_hinted:
            return _HINT
        is_beside = names.steps(path)[:-1] == names.steps(self._text)[:-1]
        if names.roles_of(path) - {role} or not is_beside:
            score *= _ASIDE
        return score * _WORD if names.has_word_of(role, path) else score

    def _written(self, path: str, most: int = 50) -> list[str]:
        return [str(value).strip() for value in self._profile.values(path)[:most]]

    def _is_hinted(self, role: str, path: str) -> bool:
        return bool(names.candidates(role, [path], self._text))

    def _prose(self, path: str) -> float:
        """Wordy, varied and well filled. It has no upper limit."""
        profile, least = self._profile, 1 if self._is_hinted("text", path) else PROSE_WORDS
        values = profile.values(path)
        if isinstance(values[0], list) or max(map(words_in, values[:50])) < least:
            return 0
        is_prose = profile.words(path) >= least and not self._time(path)
        return profile.prose(path) * is_prose

    def _title(self, path: str) -> float:
        """A line of prose that is shorter than the body, and is no name of a person or a place."""
        profile, values = self._profile, self._written(path)
        lines = [v for v in values if "\n" not in v and (re.search(" [a-z]", v) or words_in(v) > 3)]
        if len(lines) < _MOST * len(values) or len(values) < 3 or profile.variety(path) < 0.8:
            return WEAK
        is_shorter = 2 <= profile.words(path) < 0.6 * profile.words(self._text)
        return SURE if is_shorter and self._prose(path) else WEAK

    def _time(self, path: str) -> float:
        """A bare number could be an id or a count, so it needs a name that hints at a time."""
        values, latest = self._profile.values(path)[:_TRIED], time.time() + limits.FUTURE_SECONDS
        if self._profile.share(path) < 0.5 or names.is_about_a_person(path):
            return 0
        is_hinted = self._is_hinted("created_at", path)
        if not is_hinted and any(re.fullmatch(r"[\d.]+|.{45,}", str(v), re.S) for v in values[:5]):
            return 0
        failures = 0
        for found in self._parsed("created_at", path):
            is_doubt = isinstance(found, DateOrderError | times.ZoneError)
            failures += not (is_doubt or (isinstance(found, float) and _YEAR_1995 < found < latest))
            if failures > len(values) / 10:
                return 0
        return SURE

    def _id(self, path: str) -> float:
        """A code that is no row counter. It is unique, or else it repeats with the text."""
        profile, values = self._profile, self._written(path)
        codes = list(filter(_CODE.fullmatch, values))
        is_code = len(codes) >= _MOST * len(values) and not self._time(path)
        if profile.share(path) < (_MOST if is_code else 1) or len(values) < 2:
            return 0
        *_, name = names.steps(path)
        is_texts = len(name) > 4 and name == names.plain(self._text)[: len(name) - 2] + "id"
        if not (is_code or name.endswith("id") or self._is_hinted("id", path)):
            return 0
        ids = list(map(str, profile.values(path)))
        if len(set(ids)) < len(ids):
            posts = (post for post in profile.posts if not fields.is_missing(post.get(path)))
            texts = [str(post.get(self._text)) for post in posts]
            pairs = set(zip(ids, texts, strict=True))
            if not 1 < len(set(ids)) == len(pairs) < 1.1 * len(set(texts)):
                return 0
        if is_texts:
            return _HINT
        if self.is_counter(path) or len(values) < 3:
            return SURE if is_code and path.startswith("#") else WEAK
        is_even = is_code and max(map(len, codes)) - min(map(len, codes)) <= 2
        if is_even and not all(code.islower() and _HANDLE.fullmatch(code) for code in codes):
            return SURE
        return POSSIBLE if min(map(len, values)) > 4 else WEAK

    def is_counter(self, path: str) -> bool:
        numbers = self._whole_numbers(path)
        return len(numbers) > 2 and all(b - a == 1 for a, b in pairwise(numbers))

    def _author(self, path: str) -> float:
        """Handles or people's names, of which there are more than a category has values."""
        values = self._written(path)
        if not all(map(_LABEL.fullmatch, set(values))):
            return 0
        is_name = all(len(v.split()) <= 4 and (v[0].isalpha() or v[0] in "@_") for v in set(values))
        if not is_name or len(set(values)) < 2:
            return WEAK
        # `doc_1` and `doc_2` are one word with a number.
        stems = {value.rstrip("0123456789") for value in values}
        if len(stems) > 1.5 * len(values) ** 0.5 and self._id(path) < SURE:
            if self._time(path):
                return WEAK
            if sum(bool(_HANDLE.fullmatch(v)) for v in values) > 0.4 * len(values):
                return SURE
            if sum(" " in v and v.istitle() for v in values) > _MOST * len(values):
                return LIKELY
        # `user_type` and `product_name` have an author's word, and are no authors.
        last = [word for word in names.words(path) if word not in ("id", "ids")][-1:]
        return POSSIBLE if names.has_word_of("source", "".join(last)) else WEAK

    def _whole_numbers(self, path: str) -> list[float]:
        """None at all, unless most values are such."""
        found = list(map(_as_count, self._written(path, 200)))
        numbers = [one for one in found if isinstance(one, float) and one.is_integer()]
        return numbers if len(numbers) >= _MOST * len(found) else []

    def _count(self, path: str) -> float:
        """Whole numbers with a long tail, which a rating of 1 to 5 does not have."""
        numbers = self._whole_numbers(path)
        if not 5 < max(numbers, default=0) < 1e8 or _MEASURE.search(" ".join(names.words(path))):
            return WEAK
        if numbers == sorted(numbers) and (len(numbers) > 9 or self.is_counter(path)):
            return WEAK
        tail = max(2, len(numbers) ** 0.3) * max(median(numbers), 2 * min(numbers), 3)
        return SURE if len(numbers) > 4 and max(numbers) >= tail else POSSIBLE

    def _vector(self, path: str) -> float:
        """Lists of numbers of one length. Short or whole ones may be places or tokens."""
        lengths, is_whole = set(), True
        for value in self._parsed("vector", path):
            if not isinstance(value, bytes) or len(value) < 16:
                return 0
            lengths.add(len(value) // 8)
            is_whole = is_whole and all(map(float.is_integer, memoryview(value).cast("d")))
        if len(lengths) != 1:
            return 0
        return SURE if min(lengths) > 4 and not is_whole else POSSIBLE

    def _parsed(self, role: str, path: str) -> Iterator[Any]:
        """Each as its value or its error."""
        for value in self._profile.values(path)[:_TRIED]:
            try:
                yield CHECKS[role](self._parser.parse(role, path, value))
            except ItemError as error:
                yield error

    def failure(self, role: str, path: str) -> ItemError | None:
        """What is wrong with its values, if none can be used. An option can settle a doubt."""
        if role not in CHECKS:
            return None
        first = None
        for found in self._parsed(role, path):
            is_doubt = isinstance(found, DateOrderError | times.ZoneError | fields.RoundedIdError)
            if is_doubt or not isinstance(found, ItemError):
                return None
            first = first or found
        return first

    def objection(self, role: str, path: str, chosen: dict[str, list[str]]) -> str | None:
        """Why values that can be read are still not what the role needs."""
        values = self._profile.values(path)
        if not values:
            return None
        if role == "id" and not self.are_rounded(path) and self._names_threads(path, chosen):
            return "it repeats under different texts"
        if role == "title" and len(values) > 4 and self._profile.variety(path) < 0.5:
            is_body_full = any(self._profile.share(one) == 1 for one in chosen.get("text", ()))
            return "it repeats, so it names what the posts are about" if is_body_full else None
        if role == "source" and names.steps(path)[-1] == "source":
            return "it names the posting app" if any(map(fields.is_posting_app, values)) else None
        if role == "score" and names.steps(path)[-1].endswith(("score", "points")):
            numbers = [n for n in self._parsed(role, path) if isinstance(n, float)] or [0.0]
            is_rating = max(numbers) <= 10 and names.steps(path)[-1].endswith("score")
            is_rating |= len(numbers) > 9 and max(numbers) < 2 * min(numbers)
            is_rating &= not names.candidates("forum", self._profile.kinds)
            are_whole = all(number.is_integer() for number in numbers)
            if is_rating or min(numbers) > 1e8 or not are_whole:
                return "it is a rating or the like, and no count"
        return None

    def are_rounded(self, path: str) -> bool:
        """A spreadsheet has rounded the ids if they have exponents, or long ones end in zeros."""
        ids = [str(one).strip() for one in self._profile.values(path) if self._parser.is_table]
        long = [one for one in ids if len(one) > 15]
        has_exponent = any(
            isinstance(one, fields.RoundedIdError) for one in self._parsed("id", path)
        )
        return has_exponent or (len(long) > 1 and all(map(fields.looks_rounded, long)))

    def _names_threads(self, path: str, chosen: dict[str, list[str]]) -> bool:
        """Whether an id comes again under another text, and another time or author."""
        known: dict[str, tuple[str, str]] = {}
        for post in self._profile.posts:
            text, when, who, edit = (
                str([post.get(one) for one in chosen.get(role, ())])
                for role in ("text", "created_at", "source", "edited_at")
            )
            is_edit = any(map(str.isdigit, edit.replace("[0]", "")))
            has_text = re.search(r"'[^']{2}", text.replace("', '", ""))
            is_post = has_text and not records.PREFIX.search(text[:30])
            if is_post and not (is_edit or fields.is_missing(post.get(path))):
                about = text if when + who == "[][]" else when + who
                before = known.setdefault(str(post[path]), (text, about))
                if before[0] != text and before[1] != about:
                    return True
        return False

    def holds_clocks(self, path: str) -> bool:
        """Whether it has only times of day."""
        values = self._profile.values(path)[:_TRIED]
        return bool(values) and all(_CLOCK.fullmatch(str(value).strip()) for value in values)

    def is_absolute(self, path: str) -> bool:
        """Whether its times are Unix times or have a zone."""
        order = self._parser.date_order or "dmy"
        with suppress(ItemError, IndexError):
            value = self._profile.values(path)[0]
            return times.to_seconds(value, order, "+01:00") == times.to_seconds(value, order)
        return False

    def are_the_same_times(self, local: str, absolute: str) -> bool:
        """Whether they differ only by a zone's offset, or by the time of day that one lacks."""
        pairs = zip(*(self._parsed("created_at", path) for path in (local, absolute)), strict=False)
        for one, other in pairs:
            if not (isinstance(one, float) and isinstance(other, float)):
                return False
            gap, is_day = abs(one - other), one % 86_400 == 0
            if gap > (38 if is_day else 14) * 3600 or not (is_day or (gap + 60) % 900 < 120):
                return False
        return bool(self._profile.values(local))
