"""Posts that link to the same page are about the same thing."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sievestream.model.item import Item
from sievestream.objectives.text import links

_SIGNATURE = 3
"""A link in this many posts of one source is its signature, and says only who posted."""
_SIGNATURE_ALONE = 10
"""The same where all posts have one source, as they do when the input names no authors."""


def _pages(item: Item) -> set[str]:
    found = set(links.pages(item.text)) if item.text and "/" in item.text else set()
    if item.url and (own := links.page(item.url)):
        found.add(own)
    return found


class SharedLinks:
    """The pages that several posts of a sample link to. Each gets a number, from 0."""

    def __init__(self, sample: Sequence[Item]) -> None:
        sources = defaultdict[str, Counter[str]](Counter)
        self._known = {(item.text, item.url): _pages(item) for item in sample}
        for item in sample:
            for page in self._known[item.text, item.url]:
                sources[page][item.source] += 1
        is_alone = len({item.source for item in sample}) == 1
        most = min(_SIGNATURE_ALONE, len(sample)) if is_alone else _SIGNATURE
        self._signatures = set[tuple[str, str]]()
        shares = Counter[str]()
        for page in sorted(sources):
            for source, posts in sources[page].items():
                if posts >= most:
                    self._signatures.add((page, source))
                else:
                    shares[page] += posts
        shared = [page for page, posts in shares.most_common() if posts > 1]
        self._numbers = {page: n for n, page in enumerate(shared)}

    def number(self, item: Item) -> int:
        """-1 for none. Of several it is the most shared, so a list of links joins no stories."""
        found = self._known.get((item.text, item.url)) or _pages(item)
        pages = [page for page in found if (page, item.source) not in self._signatures]
        return min((self._numbers[page] for page in pages if page in self._numbers), default=-1)
