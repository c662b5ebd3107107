"""Reads the kinds of story in story_kinds.toml, and fills in their slots."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from random import Random
from string import Formatter
from typing import Self

from sievestream.demo.feed.names import SLOTS


@dataclass(frozen=True)
class StoryKind:
    """Something that can happen, such as a flood, and the ways to report it."""

    templates: Sequence[str]
    slots: Mapping[str, Sequence[str]]

    @classmethod
    def of(
        cls,
        wordings: Sequence[str],
        details: Sequence[str],
        slots: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """Pair every wording with every detail, and keep only the slots that they use."""
        endings = ["", *(f" {detail}" for detail in details)]
        templates = [wording + ending for wording in wordings for ending in endings]
        known = {**SLOTS, **(slots or {})}
        used = [name for text in templates for _, name, _, _ in Formatter().parse(text) if name]
        return cls(templates, {name: known[name] for name in used})

    def settled(self, rng: Random) -> Self:
        """One story of this kind: every telling of it has the same facts."""
        return replace(self, slots={name: [rng.choice(v)] for name, v in self.slots.items()})

    def tell(self, rng: Random, times: int) -> list[str]:
        """Invent one story, and give up to `times` different reports of the same facts."""
        facts = {name: rng.choice(values) for name, values in self.slots.items()}
        templates = rng.sample(self.templates, min(times, len(self.templates)))
        texts = [template.format_map(facts) for template in templates]
        return [text[0].upper() + text[1:] for text in texts]


def story_kinds() -> list[StoryKind]:
    """Every kind, in the file's order."""
    text = files("sievestream.demo.feed").joinpath("story_kinds.toml").read_text(encoding="utf-8")
    return [StoryKind.of(**table) for table in tomllib.loads(text).values()]
