"""What each post says itself: a log's line is its template, and other text has no footer."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from sievestream.model.item import Item
from sievestream.model.severity import severity
from sievestream.objectives.text.boilerplate import Boilerplate
from sievestream.stories.templates import Templates

_REPEATED = 3
"""So many lines make a template a story of its own. For an error or a warning, one line does."""


class OwnTexts:
    """Its answers depend only on the post, and on the last sample that it learnt."""

    def __init__(self) -> None:
        self.templates = Templates()
        self._boilerplate = Boilerplate()
        self._messages: set[int] = set()
        """The templates that are stories."""

    def learn(self, sample: Sequence[Item]) -> None:
        sample = [item for item in sample if item.text and not item.direction]
        self.templates.learn(sample)
        lines = Counter(map(self.templates.number, sample))
        self._messages = {number for number in lines if lines[number] >= _REPEATED}
        for item in sample if self.templates.is_log else ():
            number = self.templates.number(item)
            if number not in self._messages and severity(item.text or ""):
                self._messages.add(number)
        self._boilerplate.learn([] if self.templates.is_log else [i.text or "" for i in sample])

    def template(self, item: Item) -> int:
        """Its number, or -1 if the post is compared with others in the usual way."""
        number = -1 if item.direction else self.templates.number(item)
        return number if number in self._messages else -1

    def of(self, item: Item) -> Item:
        """The same post, with only its own text."""
        if not item.text or self.templates.is_log:
            return item
        text = self._boilerplate.own_text(item.text)
        return item if text == item.text else replace(item, text=text)
