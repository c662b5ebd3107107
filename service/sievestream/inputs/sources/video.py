"""Video files as four numbers a frame, as in the paper's second task.

The autoencoder is linear: the four principal components of small copies of the frames.
"""

import heapq
import time
from collections.abc import Collection, Iterator, Sequence
from io import BytesIO
from itertools import islice, takewhile
from math import ceil, sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sievestream.inputs.records import Record
from sievestream.inputs.sources.opening import source_name
from sievestream.model.errors import SievestreamError
from sievestream.model.summary import iso, moment
from sievestream.objectives.interface import Floats

try:
    import av
    from PIL import Image, ImageDraw, ImageFont, ImageOps
except ImportError:
    raise SievestreamError("video needs the video extra: pip install '.[video]'") from None

_TRAINING_SECONDS = 30
_WIDTH, _HEIGHT = 24, 16
_CODE = 4
# A component that varies less than this is mostly compression noise, and is not amplified.
_NOISE = 0.25


class ClipFrame(NamedTuple):
    seconds: float
    source: str
    number: int
    picture: av.VideoFrame

    @property
    def id(self) -> str:
        return f"{self.source}:{self.number}"

    @property
    def caption(self) -> str:
        minutes, seconds = divmod(round(self.seconds, 2), 60)
        return f"{self.source} at {minutes:.0f}:{seconds:05.2f}"

    def pixels(self) -> Floats:
        small = self.picture.reformat(_WIDTH, _HEIGHT, "rgb24", interpolation="AREA")
        return np.asarray(small.to_ndarray().ravel() / 255, float)


class Clips:
    def __init__(self, paths: Sequence[str]) -> None:
        self.paths: dict[str, str] = {}
        """By source."""
        for path in paths:
            source = source_name(path)
            while source in self.paths:
                source += "-again"
            self.paths[source] = path
        self._starts: dict[str, float] = {}

    def frames(self, source: str) -> Iterator[ClipFrame]:
        path = Path(self.paths[source])
        try:
            # Given a name, FFmpeg would also open URLs and the entries of a playlist.
            with (
                path.open("rb") as file,
                av.open(file, "r", options={"protocol_whitelist": "none"}) as clip,
            ):
                if not clip.streams.video:
                    raise SievestreamError(f"{path} holds no video")
                ended = min(path.stat().st_mtime, time.time())
                self._starts[source] = ended - (clip.duration or 0) / av.time_base
                rate, first = float(clip.streams.video[0].average_rate or 25), None
                for number, picture in enumerate(clip.decode(video=0)):
                    seconds = number / rate if picture.time is None else picture.time
                    first = seconds if first is None else first
                    yield ClipFrame(max(seconds - first, 0), source, number, picture)
        except (av.FFmpegError, OSError) as error:
            raise SievestreamError(f"cannot read {path} as video: {error.strerror}") from None

    def records(self) -> Iterator[Record]:
        """The clips run side by side, as cameras would."""
        mean, encoder = self._fit()
        for frame in heapq.merge(*map(self.frames, self.paths), key=lambda frame: frame.seconds):
            yield {
                "id": frame.id,
                "source": frame.source,
                "created_at": iso(moment(self._starts[frame.source] + frame.seconds)),
                "text": frame.caption,
                "vector": ((frame.pixels() - mean) @ encoder).round(6),
            }

    def _fit(self) -> tuple[Floats, Floats]:
        """Each number gets the same variance, 1 in all, which suits the default bandwidth."""
        size = 3 * _WIDTH * _HEIGHT
        count, total, products = 0, np.zeros(size), np.zeros((size, size))
        for source in self.paths:
            early = takewhile(lambda frame: frame.seconds < _TRAINING_SECONDS, self.frames(source))
            while len(rows := np.array([frame.pixels() for frame in islice(early, 256)])):
                count, total = count + len(rows), total + rows.sum(axis=0)
                products += rows.T @ rows
        mean = total / max(count, 1)
        variances, axes = np.linalg.eigh(products / max(count, 1) - np.outer(mean, mean))
        return mean, axes[:, : -_CODE - 1 : -1] / np.sqrt(
            _CODE * np.maximum(variances[: -_CODE - 1 : -1], _NOISE)
        )


# The chosen frames, as one picture or as a thumbnail each.

_TILE = (320, 200)
_CAPTION, _GAP = 24, 8


def _upright(clips: Clips, ids: Collection[str]) -> Iterator[tuple[ClipFrame, Image.Image]]:
    for frame in (frame for source in clips.paths for frame in clips.frames(source)):
        if frame.id in ids:
            picture = Image.fromarray(frame.picture.to_ndarray(format="rgb24"))
            yield frame, picture.rotate(frame.picture.rotation, expand=True)


def thumbnails(clips: Clips, ids: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """Each frame's id, and its JPEG."""
    for frame, picture in _upright(clips, ids):
        picture.thumbnail(_TILE)
        picture.save(jpeg := BytesIO(), "JPEG")
        yield frame.id, jpeg.getvalue()


def draw(clips: Clips, ids: Sequence[str], path: str) -> None:
    across = max(ceil(sqrt(1.5 * len(ids))), 1)
    width, height = _TILE[0] + _GAP, _TILE[1] + _CAPTION + _GAP
    sheet = Image.new("RGB", (across * width + _GAP, ceil(len(ids) / across) * height + _GAP))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    places = {frame_id: place for place, frame_id in enumerate(ids)}
    for frame, picture in _upright(clips, places):
        place = places[frame.id]
        left, top = place % across * width + _GAP, place // across * height + _GAP
        sheet.paste(ImageOps.pad(picture, _TILE), (left, top))
        pen.text((left, top + _TILE[1] + 4), f"{place + 1}. {frame.caption[-38:]}", font=font)
    try:
        sheet.save(path)
    except (OSError, ValueError, KeyError) as error:
        raise SievestreamError(f"cannot write {path}: {error}") from None
