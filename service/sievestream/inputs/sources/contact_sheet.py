"""The chosen frames of a video summary, as one picture or as a thumbnail each."""

from collections.abc import Collection, Iterator, Sequence
from io import BytesIO
from math import ceil, sqrt

from PIL import Image, ImageDraw, ImageFont, ImageOps

from sievestream.inputs.sources.video import ClipFrame, Clips
from sievestream.model.errors import SievestreamError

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
