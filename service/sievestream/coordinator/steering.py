"""Brings a stored state into line with another `--k`, `--mute` or `--board`, at a restart."""

import logging

from sievestream.coordinator.state import State
from sievestream.coordinator.summaries import SummaryBuilder
from sievestream.model.options import Options
from sievestream.model.phrases import Narrowing
from sievestream.model.summary import Summary
from sievestream.protocol.deleted_ids import Timed
from sievestream.protocol.keys import Key, group_of

log = logging.getLogger(__name__)

_RESIZED = (
    "--k was %s, and is now %s. The sieves start again from the items held. The guarantee of "
    "1/2 - 3ε/2 is now against the best set of those and of later posts, and not of the posts "
    "that were let go. upper_bound still covers them all"
)
_NARROWED = (
    "--mute or --board has changed, and %s held posts are withdrawn. "
    "Posts that were skipped or withdrawn are not read again"
)


def steer(state: State, before: Options) -> dict[Key, Summary]:
    """Every open summary is then due to be published. Returns the last ones of removed boards."""
    options, builder, last_summaries = state.options, SummaryBuilder(state), {}
    removed = before.boards.keys() - options.boards.keys()
    for key in sorted({*state.by_key, *state.published, *state.unmerged}):
        if group_of(key) in removed and (last := builder.retire(key)):
            last_summaries[key] = last
    refused: dict[Key, set[str]] = {}
    if (before.mute, before.boards) != (options.mute, options.boards):
        # Another --words applies to new records only.
        narrowing = Narrowing(options.model_copy(update={"words": None}))
        _narrow_edits(state, narrowing)
        for key, summary in state.by_key.items():
            refused[key] = {i.id for i in summary.items.values() if i not in narrowing.copies(i)}
        log.warning(_NARROWED, len(set().union(*refused.values())))
    # A sample stays a sample under another k.
    is_resized = before.k != options.k and not options.is_sampled
    if is_resized:
        log.warning(_RESIZED, before.k, options.k)
    for key, summary in state.by_key.items():
        gone, again = refused.get(key, set()), {}
        if is_resized:
            again = {name: item for name, item in summary.items.items() if name not in gone}
        # In one step, since a set of the old size cannot be refilled.
        summary.merge(state.selector.state(key), again, gone.union(again))
        summary.drop_caches()
    state.note_changed(state.by_key)
    state.root.published = sorted(state.published)
    return last_summaries


def _narrow_edits(state: State, narrowing: Narrowing) -> None:
    """A refused edit becomes a deletion of its time, so that no older copy takes its place."""
    for edit in list(state.edits):
        copies = narrowing.copies(edit)
        if not copies:
            state.edits.discard(edit.id)
            state.delete([edit.id, Timed(edit.id, edit.edited).name])
        elif edit not in copies:
            state.edits.put(copies[0])
