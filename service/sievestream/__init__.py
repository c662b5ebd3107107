"""A live summary of many streams: the k items that cover the most with the least repetition."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sievestream.model.errors import ItemError
    from sievestream.model.item import Item
    from sievestream.model.summary import Summary
    from sievestream.objectives.custom import r_squared
    from sievestream.summarizer import Summarizer

__all__ = ["Item", "ItemError", "Summarizer", "Summary", "r_squared"]

_HOMES = ["model.item", "model.errors", "summarizer", "model.summary", "objectives.custom"]


def __getattr__(name: str) -> object:
    """Import on first use, so that `--help` does not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[__all__.index(name)]}"), name)
