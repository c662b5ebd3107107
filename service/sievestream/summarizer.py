"""The library: the service's own core, in one process."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import NDArray

from sievestream.inputs import fields
from sievestream.library import rows
from sievestream.library.record_stream import RecordStream
from sievestream.model.errors import UsageError
from sievestream.model.options import Method, Options
from sievestream.model.summary import Summary


def _name(objective: object) -> str:
    if not callable(objective):
        return str(objective)
    return (
        f"{objective.__module__}:{getattr(objective, '__qualname__', type(objective).__qualname__)}"
    )


class Summarizer:
    """Keeps a summary of the items added so far. It is not safe to share between threads.

    The keyword arguments are the command's options: `Summarizer(k=20, objective="logdet")`.
    A wrong one raises ValueError. `objective` may also be a function from items to a number.
    """

    def __init__(self, **options: Any) -> None:
        given = options.get("objective", "keywords")
        listed = list(given) if isinstance(given, list | tuple) else [given]
        options["objective"] = ",".join(map(_name, listed))
        method = Method.checked({n: options.pop(n) for n in Method.model_fields if n in options})
        if len(listed) != 1 and method.algorithm != "two-stage":
            raise UsageError("only the algorithm two-stage takes a list of objectives")
        checked = Options.checked(options)
        if checked.caveat and method.is_default:
            warnings.warn(checked.caveat, stacklevel=2)
        functions = [one if callable(one) else None for one in listed]
        self._stream = RecordStream(checked, method, functions if any(functions) else ())

    def add(self, item: Mapping[str, Any]) -> None:
        """Add one item. One that cannot be used is counted as rejected, and raises ItemError."""
        rows.add(self._stream, item)

    def extend(
        self,
        items: Iterable[Mapping[str, Any]] | NDArray[Any],
        ids: Iterable[str | int] | None = None,
    ) -> None:
        """Add items in turn. After an ItemError the earlier ones stay, and the stream can go on.

        `items` may be a 2-D array with a vector in each row. Without `ids`, a row's id is its
        place in the stream, from 0.
        """
        rows.extend(self._stream, items, ids)

    def summary(self, group: object = ...) -> Summary:
        """The summary of everything added so far. With windows, that of the newest.

        With `group_by`, that of `group`, where None is the items with no value. Without a `group`,
        that of the group with the newest item.
        """
        if group is ... or (group is None and not self._stream.options.group_by):
            return self._stream.summary()
        if not self._stream.options.group_by:
            raise UsageError("this summarizer has no groups. Make it with group_by=NAME")
        return self._stream.summary(fields.group(group) or "")

    def summaries(self) -> list[Summary]:
        """One summary per window and group: oldest first, and then in order of group."""
        return self._stream.summaries()
