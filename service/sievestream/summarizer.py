"""The library: the service's own core, in one process."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from sievestream.inputs import fields
from sievestream.inputs.blocks import Block
from sievestream.inputs.in_memory import Mappings, Points, RowReader
from sievestream.library import saved
from sievestream.library.record_stream import RecordStream
from sievestream.model.errors import StateError, UsageError
from sievestream.model.item import Item
from sievestream.model.options import Method, Options
from sievestream.model.summary import Summary
from sievestream.objectives import custom


def _name(objective: object) -> str:
    if not callable(objective):
        return str(objective)
    return (
        f"{objective.__module__}:{getattr(objective, '__qualname__', type(objective).__qualname__)}"
    )


def _extend(stream: RecordStream, items: Any, ids: Iterable[object] | None) -> None:
    reader = RowReader(stream.options, stream.needs, stream.seen, ids, stream.places.add)

    def add(block: Block) -> None:
        for at, problem, has_counted in stream.add_block(block):
            reader.refuse(block, at, stream.seen - 1, problem, has_counted=has_counted)

    try:
        for rows in reader.read(items):
            if isinstance(rows, Mappings):
                for record in rows.records:
                    stream.add(record, rows.reader)
            elif not isinstance(rows, Points):
                add(rows)
            elif not stream.add_points(rows):
                for block in rows.blocks:
                    add(block)
    finally:
        stream.places.cut(stream.seen)
        reader.warn_of_left_out()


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
        self._objective = listed[0]

    def add(self, item: Mapping[str, Any]) -> None:
        """Add one item. One that cannot be used is counted as rejected, and raises ItemError."""
        self._stream.add(item)

    def extend(self, items: Any, ids: Iterable[str | int] | None = None) -> None:
        """Add items in turn. After an ItemError the earlier ones stay, and the stream can go on.

        `items` are mappings, or else rows: a pandas, Polars or Arrow frame, texts, vectors, or a
        sparse matrix of keyword scores. With no id, a row's id is its place in the stream, from 0.
        """
        _extend(self._stream, items, ids)

    def summary(self, group: object = ...) -> Summary:
        """The summary of everything added so far. With windows, that of the newest.

        With `group_by` or `board`, that of `group`, where None is the items with no value.
        Without a `group`, that of the group with the newest item.
        """
        if group is ... or (group is None and not self._stream.options.grouping):
            return self._stream.summary()
        if not self._stream.options.grouping:
            raise UsageError("this summarizer has no groups. Make it with group_by=NAME or board=")
        return self._stream.summary(fields.group(group) or "")

    def summaries(self) -> list[Summary]:
        """One summary per window and group: oldest first, and then in order of group."""
        return list(self._stream.summaries())

    def assign(self, items: Any, ids: Iterable[str | int] | None = None) -> list[str | None]:
        """Each item's `story`, or None if it is in none of the picks' stories. It adds nothing.

        It takes what `extend` takes. An item is looked for in its own window and group.
        """
        stories: dict[int, str] = {}
        with self._stream.assigning(stories) as stream:
            _extend(stream, items, ids)
        return list(map(stories.get, range(stream.seen)))

    def merge(self, other: "Summarizer") -> Self:
        """Take in another part of the stream, summarised with the same options. Returns itself."""
        if not isinstance(other, Summarizer) or other is self:
            raise UsageError("merge takes another Summarizer")
        self._stream.merge(other._stream)
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that it knows to a file, which this release and every later one can load."""
        saved.write(Path(path), saved.encode(self._stream.save()))

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        objective: str | Callable[[list[Item]], float] | None = None,
        **changes: Any,
    ) -> Self:
        """Go on from a saved file. That holds no code, so give your own `objective` again.

        `changes` are new values for `k`, `mute` and `board`, as at a restart of the service.
        """
        state = {"saved": Path(path).read_bytes(), "objective": objective, "changes": changes}
        summarizer = cls.__new__(cls)
        try:
            summarizer.__setstate__(state)
        except StateError as error:
            raise StateError(f"cannot load {path}: {error}") from None
        return summarizer

    def __getstate__(self) -> dict[str, Any]:
        if not self._stream.method.is_default:
            return self.__dict__
        return {"saved": saved.encode(self._stream.save()), "objective": self._objective}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "saved" not in state:
            self.__dict__.update(state)
            return
        found, given = saved.decode(state["saved"]), state["objective"]
        options = Options.checked(found.options)
        is_own = ":" in options.objective
        if is_own and given is None:
            raise UsageError(f"it was saved with {options.objective!r}. Pass that as objective=")
        if not is_own and given not in (None, options.objective):
            raise UsageError(f"it was saved with the objective {options.objective}, which stays")
        function = custom.find(given) if is_own and isinstance(given, str) else given
        functions = [function] if is_own else []
        self._stream = RecordStream(options, Method(), functions)
        self._stream.restore(found)
        if state.get("changes"):
            self._stream = self._stream.restarted(state["changes"], functions)
        self._objective = given or options.objective
