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


def sharers(items: Sequence[Item]) -> list[list[int]]:
    """Sets of posts with a page in common. A post with several goes by the most shared one."""
    linking = defaultdict(list)
    for n, item in enumerate(items):
        for page in _pages(item):
            linking[page].append(n)
    alone = len({item.source for item in items}) == 1
    signature = min(_SIGNATURE_ALONE, len(items)) if alone else _SIGNATURE
    shared = [_unsigned(posts, items, signature) for posts in linking.values() if len(posts) > 1]
    # A list of links must not join all the stories that it lists.
    taken: set[int] = set()
    found = []
    for posts in sorted(shared, key=lambda posts: (-len(posts), posts)):
        if len(free := [n for n in posts if n not in taken]) > 1:
            taken.update(free)
            found.append(free)
    return found


def _unsigned(posts: list[int], items: Sequence[Item], signature: int) -> list[int]:
    """Of the posts that link to a page, those whose source does so less than `signature` times."""
    uses = Counter(items[n].source for n in posts)
    return [n for n in posts if uses[items[n].source] < signature]
