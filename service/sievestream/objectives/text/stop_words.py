"""Words that say nothing about a story."""

import unicodedata
from functools import lru_cache

from sievestream.model import languages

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
