"""A story's label: the phrase from one of its posts that says most about it in few words.

A phrase earns the weight of its words. It pays for its length, and for cutting its clause where
a reader would not.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from math import inf
from typing import NamedTuple

import regex

from sievestream.model.item import Item
from sievestream.objectives.text import detection, extract
from sievestream.objectives.text.extract import read
from sievestream.objectives.text.markup import unescape, without_links
from sievestream.stories.words import hashed

_CHARACTERS, _SEARCHED = 500, 400
"""So many characters of a post are searched, and so many words of a story."""
_WORDS, _LONGEST = 8, 60
"""The most words and characters in a label."""
_PER_WORD, _SLIGHT, _AWKWARD, _BAD, _MISLEADING = 0.14, 0.3, 0.6, 1.0, 4.0
"""What a phrase pays for each word and each flaw, where the story's heaviest stem earns 1."""

# Chinese, Japanese and Thai are cut only at particles, and where the script changes.
_UNSPACED = r"\p{Han}\p{Katakana}\p{Hiragana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTERS = rf"[\w--[{_UNSPACED}\p{{Variation_Selector}}\u200d]]+"
_PARTICLE = r"""(?<![目别真])的(?![确士话])
    | (?<![んっど]) (?:[はがをにのでともへや](?![らりるれろっ])|から|まで) \p{Hiragana}*"""
_NOISE = r"""(?:https?://|www\.|[a-z0-9.-]++(?<=\.[a-z]{2,})/)[!-~]*
    | (?a:[\w.]*+@\w+(?:[.@-]\w+)* | RT\b) | &\#?\w+; | </?[a-z]+\ ?/?>
    | (?:[A-Z][a-z]{2}\ +){1,2} \d\d?\ \d\d:\d\d:\d\d (?:\ \d{4}\b)?"""
"""Links, mentions, markup, and dates as syslog writes them."""
_TOKEN = regex.compile(
    rf"""(?P<noise> {_NOISE} | (?:[a-z]+\.){{2,}}(?=[A-Z]) )  # Or an exception's package.
    | (?:[A-Za-z]\.){{2,}} | (?:Mrs?|Ms|Dr|Mt|St|vs|[A-Z])\.(?=\ )
    | [$€£/]?{_LETTERS} (?:(?:[-'’/]|&\#?\w+;|&|\.(?!\p{{Lu}})|(?<=\d)[,:](?=\d)){_LETTERS})* [%+]?
    | (?P<particle> {_PARTICLE})
    | (?P<unspaced> (?:(?!{_PARTICLE})[{_UNSPACED}])+ )""",
    regex.V1 | regex.VERBOSE,
)
_KIND = regex.compile(
    r"""(?P<negation> no|not|never|cannot|without|unable|nobody|nothing|\w+n't|(?:ca|do|wo|did)nt
        |(?:does|is)nt|nunca|ni|sin|n[ãa]o|sem|ne|n'\w+|pas|jamais|sans|non|nicht|kein\w*|nie|ohne
        |niet|geen|не|нет|.*(?:ない|なかった|ません).*)
    | (?P<conjunction> and|but|because|so|y|pero|porque|et|mais|und|aber)
    | (?P<preposition> about|after|as|at|before|by|during|for|from|if|into|of|or|since|that|to
        |like|please|until|via|when|which|while|with|con|del?|en|para|por|[のとや的])
    | (?P<adverb> up|out|off|down|in|on|back|through)
    | (?P<article> an?|the|my|your|our|their|i|(?:it|that|there|what)'s)
    | (?P<case> [はがをにでへも]は?|から|まで)  # Ties a Japanese noun to the verb at the end.
    | (?P<variable> (?:\D*\d){5}.* | \d+(?:[.:]\d+){2}.* | xx+(?:/.*)? )""",
    regex.VERBOSE,
)
_JOINTS = ("conjunction", "preposition")
_OUTCOME = regex.compile(r"fail|error|exception|denied|refused|timeout|succe[es]|^[45]\d\d$")
_COUNT = r"[=:]-?(?![1-5]\d\d\b)\d+"
_FIELD = regex.compile(rf"(?<=\D){_COUNT} | =[\s<] | (?<={_COUNT}) | (?<=:\ \d+):", regex.VERBOSE)
"""Matches after a log's count, or the name of a field with a count or no value. 503 is a status."""
_WITHIN_A_CLAUSE = regex.compile(r"""[ \xa0:=#&"'‘’“”«»()\[\]「」『』《》（）・]{0,4}""")
_PAIRED = regex.compile(r"""\p{Ps}.*?\p{Pe}|"\b.*?"|[“«].*?[”»]|\B['‘].*?['’]\B""")
_UNPAIRED = regex.compile(r"""[\p{Ps}\p{Pe}"“”«»‘]|\B'|(?<!s)['’]\B""")


class _Word(NamedTuple):
    start: int
    end: int
    spelling: int
    """A hash, like the stems, so that no text of a deleted post is kept."""
    stems: tuple[int, ...]
    kind: str
    """A group of `_KIND`, "stop" for any other stop word, or "content"."""
    size: float
    """In words: a run of Chinese characters is several."""
    stress: float
    """What the weight of each of its stems is multiplied by."""
    after_mark: bool


_known: dict[int, list[list[_Word]]] = {}
"""The clauses of posts, by a hash of their text. The one that was last used is last."""
_KNOWN = 1_000


def label(
    posts: Sequence[Item], former: str, weigh: Callable[[int], float] | None = None
) -> tuple[str, str]:
    """The phrase, and the id of the post that it is from.

    `posts` has the most typical first. With no `weigh`, the words that most of them hold win.
    The `former` label stays while one of them has it, unless another phrase is clearly better.
    """
    wordings, count = list[list[_Word]](), 0
    for post in posts:
        wordings.append(list(chain.from_iterable(_clauses(post))))
        count += len(wordings[-1])
        if count >= _SEARCHED:
            break
    story = _Quotable(wordings, weigh)
    with_former = [post for post in posts if former and former in _text(post)]
    head_start = _AWKWARD if weigh else 2 * _BAD
    best, chosen = -inf, None
    for post in [*posts[: len(wordings)], *with_former[:1]]:
        text = _text(post)
        for clause in _clauses(post):
            for merit, start, end in story.phrases(clause):
                phrase = text[start:end]
                total = merit + head_start * (phrase == former)
                if total > best and not _UNPAIRED.search(_PAIRED.sub("", phrase)):
                    best, chosen = total, (phrase, post.id)
    return chosen or _opening(posts)


def _opening(posts: Sequence[Item]) -> tuple[str, str]:
    """For posts with no phrase: what is there, such as an emoji, or else a link, or else an id."""
    texts = [(regex.sub(_NOISE, "\n", _text(post), flags=regex.X), post.id) for post in posts]
    texts += [(_text(post), post.id) for post in posts] + [(post.id, post.id) for post in posts]
    for text, post_id in texts:
        if line := regex.search(r"[\p{L}\p{N}\p{S}][^\p{Cc}\p{Zl}\p{Zp}]*", text):
            return line[0][:_LONGEST].strip(), post_id
    return repr(posts[0].id)[:_LONGEST], posts[0].id


def _text(post: Item) -> str:
    return ((post.text or "").strip() or " ".join(post.keywords or ()))[:_CHARACTERS]


class _Quotable:
    """Rates phrases by what a story's posts have in common."""

    def __init__(self, posts: list[list[_Word]], weigh: Callable[[int], float] | None) -> None:
        held, self._pairs = Counter[int](), Counter[tuple[int, int]]()
        for words in posts:
            held.update({stem for word in words for stem in word.stems})
            self._pairs.update(set(pairwise(word.spelling for word in words)))
        self._weigh, self._posts = weigh or (lambda stem: held[stem] ** 2), len(posts)
        self._unit = max(map(self._weigh, held), default=0) or 1

    def _bond(self, one: _Word, other: _Word) -> float:
        """The share of the posts that repeat these two words together."""
        if "variable" in (one.kind, other.kind):
            return 0
        return max(self._pairs.get((one.spelling, other.spelling), 0) - 1, 0) / self._posts

    def phrases(self, clause: list[_Word]) -> Iterator[tuple[float, int, int]]:
        """The merit, start and end of each possible label."""
        bonds = [0, *map(self._bond, clause, clause[1:])]
        weights = [w.stress * sum(map(self._weigh, w.stems)) / self._unit for w in clause]
        costs = [_PER_WORD * w.size + _BAD * (w.kind == "variable") for w in clause]
        links = [
            _SLIGHT * (bond**0.5 - word.after_mark * (1 - bond))
            for word, bond in zip(clause, bonds, strict=True)
        ]
        cuts = [0, *map(_cost_of_cut, clause, clause[1:], bonds[1:]), 0]
        ends = [cuts[at + 1] + _cost_of_end(clause, at) for at in range(len(clause))]
        for first, start_cost in _starts(clause):
            merit, start = -start_cost - cuts[first] - links[first], clause[first].start
            seen, size, needs_verb = set(), 0.0, False
            for last, word in enumerate(clause[first : first + _WORDS], first):
                size += word.size
                if word.end - start > _LONGEST or (size > _WORDS and last > first):
                    break
                merit += links[last] - costs[last] + weights[last] * (word.stems not in seen)
                seen.add(word.stems)
                needs_verb = (needs_verb or word.kind == "case") and word is not clause[-1]
                flaws = ends[last] + _BAD * (size < 2) + _MISLEADING * needs_verb
                yield merit - flaws, start, word.end


def _cost_of_cut(before: _Word, after: _Word, bond: float) -> float:
    if after.after_mark or "variable" in (before.kind, after.kind):
        return bond / 2
    if before.kind != "content" or after.kind in (*_JOINTS, "case"):
        return _SLIGHT / 2
    if after.kind == "adverb":
        return _SLIGHT + bond
    return _AWKWARD + bond + _BAD * (before.end == after.start and after.kind == "content")


def _starts(clause: list[_Word]) -> Iterator[tuple[int, float]]:
    """The places where a phrase may start, and what it pays for that."""
    is_negated = False
    for at, word in enumerate(clause):
        if word.kind in ("content", "negation"):
            yield at, _MISLEADING * is_negated
        elif at == 0 and word.kind != "case":
            yield at, _AWKWARD * (word.kind in _JOINTS)
        is_negated = word.kind == "negation" or (is_negated and word.kind != "conjunction")


def _cost_of_end(clause: list[_Word], at: int) -> float:
    kind, following = clause[at].kind, [word.kind for word in clause[at + 1 : at + 4]]
    if kind in (*_JOINTS, "article", "case"):
        return inf
    if not following:
        return _SLIGHT * (kind == "stop")
    if kind in ("stop", "negation") or (kind == "adverb" and following[0] not in _JOINTS):
        return inf
    return _BAD * ("negation" in following and "conjunction" not in following)


def _clauses(post: Item) -> list[list[_Word]]:
    key = hash((_text(post), post.lang))
    clauses = _known.pop(key, None) or _split(_text(post), post.lang)
    _known[key] = clauses
    if len(_known) > _KNOWN:
        # The list is made in one step, so another thread cannot change the dict meanwhile.
        for old in list(_known)[: _KNOWN // 10]:
            _known.pop(old, None)
    return clauses


def _split(text: str, language: str | None) -> list[list[_Word]]:
    keywords, language = read(text, language)
    stem_of = dict(zip(keywords, hashed(keywords, language), strict=True))
    stops, clauses, end = detection.of(language), [list[_Word]()], 0
    for token in _TOKEN.finditer(text):
        written = token[0]
        if token["noise"] or ("." in written and without_links(written) != written):
            continue
        gap, end = text[end : token.start()], token.end()
        if not _WITHIN_A_CLAUSE.fullmatch(gap):
            clauses.append([])
        folded = unescape(written).casefold().replace("’", "'")
        parts, size = extract.SPACED_WORD.findall(folded.removesuffix("'s")), 1.0
        if token["unspaced"]:
            parts = extract.unspaced_words(folded)
            size = max(1, len(written) / (2.5 if regex.match(r"\p{EA=W}", written) else 6))
        stems = tuple(stem_of[part] for part in parts if part in stem_of)
        # The lists for other languages also hold long words that a label may well need.
        is_stop = folded in stops and written != "US" and (language == "en" or len(folded) < 6)
        kind = "stop" if is_stop or token["particle"] else "content"
        if known := _KIND.fullmatch(folded):
            kind = str(known.lastgroup)
        stress = size / max(len(stems), 1) * (2 if _OUTCOME.search(folded) else 1)
        if kind == "variable" or _FIELD.match(text, end):
            kind, stress = "variable", 0
        word = _Word(token.start(), end, hash(folded), stems, kind, size, stress, bool(gap.strip()))
        clauses[-1].append(word)
    clauses = [clause for clause in clauses if clause]
    was_cut_short = len(text) == _CHARACTERS and len(clauses) > 1
    return clauses[:-1] if was_cut_short else clauses
