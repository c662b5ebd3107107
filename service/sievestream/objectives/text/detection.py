"""Each language's stop words, and the language of a text or a file. In doubt it is English."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from sievestream.model import languages

# Words that say nothing about a story.

_ENGLISH = """
about above across after again against all almost along already also although always am among
an and another any anyone anything are aren't around as at be because been before being below
between both but by can can't cannot could couldn't did didn't do does doesn't doing don't down
during each either else even ever every few for from further get gets getting got had hadn't has
hasn't have haven't having he he'd he'll her here hers herself him himself his how however i'd i'll
i'm i've if in into is isn't it its itself just least less let many may me might more most much
must my myself neither no nor not now of off on once one only onto or other others our ours out
over own per rt said same say saying says shall she she'd she'll should shouldn't since so some
still such than that the their theirs them themselves then there these they they'd they'll they're
they've this those though through to too toward towards under until up upon us very via was wasn't
we we'd we'll we're we've were weren't what when where whether which while who whom whose why will
with within without won't would wouldn't yet you you'd you'll you're you've your yours yourself
"""
ENGLISH = frozenset(_ENGLISH.split())


@lru_cache(256)
def of(language: str) -> frozenset[str]:
    """By a tag such as `es` or `pt-BR`. Empty for a language that has no list."""
    code = languages.code(language)
    # The library's English list holds words such as `fire`, `bill` and `computer`.
    if code == "en":
        return ENGLISH

    import stopwordsiso

    words = stopwordsiso.stopwords(code or "")
    folded = {unicodedata.normalize("NFKC", word).casefold() for word in words}
    return frozenset(folded and folded | {"rt", "via"})


@lru_cache(256)
def with_english(language: str) -> frozenset[str]:
    """For a language that was only detected: the text may be partly English."""
    return of(language) | ENGLISH


# The lists of stop words cannot vote: they hold hundreds of English words and names. Here, those
# before the bar are hardly ever seen in English and have two votes. Those after it have one.
# The earlier language wins a tie.
_COMMONEST = {
    "es": """que qué una por muy pero porque está están esto esta este estoy más también cuando cómo
        gracias todos nunca siempre tiene tengo hace desde sobre entre ese eso esa fue aquí ahora
        así tras hasta donde mejor | de la el los las del en un es se lo su sus con para al le te mi
        tu ya si sí sin son hay como todo nada nos mucho bien ser les y""",
    "pt": """que não nao uma muito muita você voce isso esse essa está são também mais pelo pela meu
        minha obrigado obrigada já só às é quando porque por ele tudo seu sua sobre estou | de da
        dos das em um os na nas nos com para pra se eu ela tem mas bem como ser e vc foi ao""",
    "fr": """que une avec dans nous vous sont très cette qui mais je j'ai ça être été elle ils leur
        tous aussi trop beaucoup suis fait après | de la le les des du un et est en il ce ces au
        pour par se ne tu sa ses son mon ma plus tout bien merci y aux sur ont à pas""",
    "de": """und ist nicht ich ein eine einen einem einer auch auf für sich sind wird sehr aber noch
        nach bei wir dass oder schon zum zur zu über mehr habe haben kein keine wenn | der die das
        den dem des mit von vom es er sie du hat wie im um als mir war gut nur aus mich""",
    "it": """che è della delle degli nella nel sono questo questa molto anche più perché gli una sul
        sulla grazie tutti sempre essere alla quando | di il la le lo un del da con non si ma mi ti
        ci ha ho al se tutto per e dei""",
    "nl": """het een niet ik zijn voor ook maar dit naar wel geen heeft wordt deze bij uit jij wij
        hij | de van en dat die op te je met er als om aan wat heel ben nog zo erg""",
    "tr": """bir bu çok için ama değil gibi daha kadar olarak sonra şey yok ile bana beni böyle
        nasıl neden hiç güzel olan çünkü cok icin mı | ve de da ne mi ki en ben sen biz var""",
    "id": """yang yg ini itu tidak dengan untuk dari saya aku akan sudah juga bisa sangat banget
        karena tapi kita kami mereka pada dalam lagi belum sekali adalah | dan di ke ada ya apa""",
    "pl": "się jest nie że jak bardzo czy tylko już dla przez jestem | na ale po od za tak w z",
    "sv": "och är inte för att jag på ett från mycket också | det en med av har den om som",
    "tl": "mga ako naman yung sila kayo natin namin talaga dito | ng sa na ko lang ay mo ang",
}
_VOTES = {
    language: dict.fromkeys(weak.split(), 1) | dict.fromkeys(strong.split(), 2)
    for language, words in _COMMONEST.items()
    for strong, weak in [words.split("|")]
}
_VOTERS = frozenset[str]().union(*_VOTES.values())
_ALSO_ENGLISH = """al ale ang aus ay ben biz con da dan dat dem den die dos e em er erg eu gut ha
    hat hay heel ho im la lo ma med met mi mo mon na non om ont op os per plus po pour sa se sen sin
    son tu um van var vc w war wat y ya z"""
_DECIDERS = _VOTERS - frozenset(_ALSO_ENGLISH.split())
"""The others only add to a vote, so that `im gonna die` is not German."""
_SHARED = "also am an as be do even had has he her in is me most no of on over so to was we will"
ONLY_ENGLISH = ENGLISH - _VOTERS - frozenset(_SHARED.split())
_LETTERS = {"es": "ñ¿¡", "pt": "ãõ", "de": "ßäöü", "fr": "êîû", "tr": "ğış", "pl": "łżę", "sv": "å"}
_TOKEN = re.compile(r"j'ai|#?[^\W_]+")
_CHARACTERS = 1_000

# By the first word of a letter's Unicode name: the usual language, and the others' own letters.
_SCRIPTS = {
    "CYRILLIC": ("ru", {"uk": "іїєґ"}),
    "ARABIC": ("ar", {"ur": "ٹڈڑںےہھ", "fa": "پچژگکی"}),
    "DEVANAGARI": ("hi", {"mr": "ळ"}),
    "GREEK": ("el", {}),
    "HEBREW": ("he", {}),
    "HANGUL": ("ko", {}),
    "BENGALI": ("bn", {}),
    "GUJARATI": ("gu", {}),
    "ARMENIAN": ("hy", {}),
}
_BEYOND_LATIN = re.compile("[\u0370-\u0aff\uac00-\ud7a3]")


def detect(text: str, words: Sequence[str], noise: re.Pattern[str]) -> str:
    """`words` are the folded words of `text`. `noise` matches its links and mentions."""
    script = _script(words) if not text.isascii() and _BEYOND_LATIN.search(text) else None
    if script in _SCRIPTS:
        (commonest, others), letters = _SCRIPTS[script], set("".join(words))
        return next((name for name, own in others.items() if letters & set(own)), commonest)
    if _DECIDERS.isdisjoint(words):
        return "en"
    if len(ONLY_ENGLISH.intersection(words)) >= len(_VOTERS.intersection(words)):
        return "en"
    return _by_vote(noise.sub(" ", text[:_CHARACTERS]), words)


def unless_clear(detected: str, usual: str, words: Sequence[str]) -> str:
    """The `usual` language of a text's file, unless the text is clearly in the `detected` one."""
    if detected == usual:
        return usual
    if (script := _script(words)) and script != _script_of_language(usual):
        return detected
    # Ukrainian is told from Russian by letters of its own, which leave no doubt.
    if script in _SCRIPTS and usual == _SCRIPTS[script][0]:
        return detected
    for_detected = of(detected).intersection(words)
    for_usual = of(usual).intersection(words)
    return detected if len(for_detected) > len(for_usual) else usual


@lru_cache(256)
def _script_of_language(language: str) -> str | None:
    return _script(of(language))


def _script(words: Collection[str]) -> str | None:
    """That of most words. A lone letter is more often a symbol or part of a face than a word."""
    scripts = Counter(
        unicodedata.name(word[0], "").partition(" ")[0]
        for word in words
        if len(word) > 1 and word[0].isalpha()
    )
    return next((name for name, count in scripts.items() if 2 * count > scripts.total()), None)


def _by_vote(text: str, words: Sequence[str]) -> str:
    voters, lowered = _outside_names(text), text.lower()
    english = ENGLISH.intersection(words)
    standing: dict[str, tuple[int, int]] = {}
    for language, votes in _VOTES.items():
        count = sum(votes[word] for word in voters if word in votes)
        # A long text needs more than a borrowed phrase.
        if count < max(2, min(len(words) / 5, 8)) or _DECIDERS.isdisjoint(voters & votes.keys()):
            continue
        stops = of(language)
        # An English word cancels two votes, unless the language has it too, as Spanish has `no`.
        if count >= 2 + 2 * len(english - stops):
            count += any(letter in lowered for letter in _LETTERS.get(language, ""))
            standing[language] = count, len(stops.intersection(words))
    return max(standing, key=standing.__getitem__, default="en")


def _outside_names(text: str) -> set[str]:
    """The words that may vote: no hashtag, and no part of Las Vegas, Rio de Janeiro or MIT."""
    tokens = _TOKEN.findall(text.lower() if text.isupper() else text)
    voters, in_name = set(), False
    for place, token in reversed(list(enumerate(tokens))):
        word = token.lower()
        if word not in _VOTERS:
            in_name = token[0].isupper()
        elif token.islower() or (place == 0 and token.istitle()):
            if not in_name or any(votes.get(word) == 2 for votes in _VOTES.values()):
                voters.add(word)
        else:
            in_name = True
    return voters


# The language that most of a file is in, from a sample of its texts.

_TEXTS = 200
_SAMPLED_CHARACTERS = 300
_NOT_PROSE = re.compile(r"(?:https?://|www\.|[@#])\S+")
_PUNCTUATION = ".,;:!?¿¡\"'()«»“”„…،؟।"
_FEWEST_WORDS = 4
"""Different stop words. Fewer may be a name or a phrase that the texts repeat."""


def usual_language(texts: Sequence[str]) -> str | None:
    """A tag such as `es-x-mostly`, for `Item.lang`. None if English, mixed or in doubt.

    The language is the one whose stop words make up most of the sample. Chinese, Japanese and
    Thai give None, since they have no spaces to find such words by.
    """
    step = len(texts) // _TEXTS + 1
    posts = [words for text in texts[::step] if (words := _words(text))]
    if _has_much_english(posts):
        return None

    counts = Counter(word for words in posts for word in words - ENGLISH)
    found = {code: of(code) & counts.keys() for code in languages.known()}

    def uses(words: frozenset[str]) -> int:
        return sum(counts[word] for word in words)

    best = max(found, key=lambda code: uses(found[code]))
    own = found.pop(best)
    in_most_posts = 2 * sum(not own.isdisjoint(words) for words in posts) > len(posts)
    if len(own) < _FEWEST_WORDS or 10 * uses(own) < counts.total() or not in_most_posts:
        return None
    # Neighbours such as Danish and Norwegian are told apart by the words that they do not share.
    if any(uses(own - other) <= 2 * uses(other - own) for other in found.values()):
        return None
    return best + languages.MOSTLY


def _has_much_english(posts: Sequence[set[str]]) -> bool:
    """This spares most English files the loading of the other languages' lists."""
    unaccented = [words for words in posts if "".join(words).isascii()]
    english = sum(not ONLY_ENGLISH.isdisjoint(words) for words in unaccented)
    # Danish has `at` and `for` too, so a sample with accents needs more such posts.
    share = 0.2 if len(unaccented) == len(posts) else 0.5
    return english >= share * len(posts)


def _words(text: str) -> set[str]:
    tokens = _NOT_PROSE.sub(" ", text[:_SAMPLED_CHARACTERS]).casefold().split()
    words = {token.strip(_PUNCTUATION) for token in tokens}
    # Many lists hold every letter of the alphabet, and some hold numbers.
    return {word for word in words if len(word) > 1 and word[0].isalpha()}
