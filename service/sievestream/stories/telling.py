"""Which of a story's posts tell it best."""

import numpy as np

from sievestream.model.item import Item
from sievestream.objectives.interface import Floats
from sievestream.stories.clusters import Clusters
from sievestream.stories.styles import Styles

_ALSO = 3
_ENOUGH = 12
"""So many content words can say what happened, and more are no merit."""
_POPULAR = 0.05
"""The power of its weight that favours a post to be shown."""


def merits(items: list[Item], clusters: Clusters, styles: Styles) -> Floats:
    """How well each post would stand for its cluster: typical, long enough, and in sentences."""
    # A post without words can be shown, but says less than any that has some.
    lengths = np.diff(clusters.wordings.words.indptr)[clusters.rows]
    popularity = 1 + np.array([item.weight for item in items])
    fullness = np.sqrt(np.minimum(lengths, _ENOUGH) + 1e-9) * styles.prose
    return np.asarray((clusters.typicality + 1e-9) * fullness * popularity**_POPULAR)


def others(ranked: list[Item]) -> list[str]:
    """The best tellings after the first, from new sources and in new words where there are any."""
    ids, sources, texts = [ranked[0].id], {ranked[0].source}, {ranked[0].text}
    for new_source, new_text in ((True, True), (True, False), (False, True), (False, False)):
        for item in ranked:
            if len(ids) > _ALSO:
                break
            heard = (new_source and item.source in sources) or (new_text and item.text in texts)
            if not heard and item.id not in ids:
                ids.append(item.id)
                sources.add(item.source)
                texts.add(item.text)
    return ids[1:]
