"""The limit on groups. Beyond it new ones share a summary, so no item is dropped."""

from collections.abc import Collection

from msgspec.structs import replace

from sievestream.model import limits
from sievestream.model.chunk import Chunk
from sievestream.model.item import Item
from sievestream.protocol.keys import Key, group_of


def keep_to_limit(chunk: Chunk, open_keys: Collection[Key]) -> None:
    """Moves the items of any group beyond the limit into one shared group, in place."""
    named = dict.fromkeys(chunk.groups or ())
    if not chunk.groups or len(open_keys) + len(named) <= limits.GROUPS:
        return
    known = set(map(group_of, open_keys)) - {None, limits.OTHER_GROUPS}
    new = [group for group in named if group and group not in known]
    if beyond := set(new[max(limits.GROUPS - len(known), 0) :]):
        chunk.groups = [limits.OTHER_GROUPS if one in beyond else one for one in chunk.groups]
        as_given = chunk.item

        def item(row: int) -> Item:
            one = as_given(row)
            return replace(one, group=limits.OTHER_GROUPS) if one.group in beyond else one

        chunk.item = item
