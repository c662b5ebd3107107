"""How far event time has got on every partition, which decides when a window closes."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from math import inf

from sievestream.coordinator.state import Position

IDLE_SECONDS = 10.0


@dataclass
class _Track:
    end: int
    moved_at: float
    target: int
    promise: float | None
    """The newest time that had been read when the partition ended at `target`."""
    mark: float | None = -inf


class Watermark:
    """The event time up to which windows may close.

    A time counts only once its partition has been read as far as it reached when that time was
    seen. So replaying a backlog makes no record late, in whatever order it was written.
    """

    def __init__(self) -> None:
        self._tracks: dict[str, _Track] = {}

    def observe(
        self,
        spans: Mapping[str, range],
        positions: Mapping[str, Position],
        now: float,
        blocked: Set[str],
    ) -> float:
        """`spans` are the offsets that each partition holds. `blocked` ones have a transaction."""
        tracks, self._tracks = self._tracks, {}
        marks, newest = [], -inf
        for partition, span in spans.items():
            position = positions.get(partition) or Position()
            done = max(position.offset, span.start)
            track = tracks.get(partition) or _Track(span.stop, now, span.stop, -inf)
            self._tracks[partition] = track
            if span.stop != track.end or done < span.stop:
                track.end, track.moved_at = span.stop, now
            if done >= track.target:
                track.mark, track.promise, track.target = track.promise, position.newest, span.stop
            if position.newest is not None:
                newest = max(newest, position.newest)
            # One that gets only unusable records has no time to vouch for, and counts as idle.
            has_no_time = (
                track.mark is None and position.newest is None and partition not in blocked
            )
            if now - track.moved_at < IDLE_SECONDS and not has_no_time:
                marks.append(-inf if track.mark is None else track.mark)
        if marks or not self._tracks:
            return min(marks, default=-inf)
        # With no input at all, event time runs on at the pace of the clock.
        return newest + now - max(track.moved_at for track in self._tracks.values())
