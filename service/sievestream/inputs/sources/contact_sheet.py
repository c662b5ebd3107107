"""The chosen frames of a video summary, as one picture."""

from collections.abc import Sequence
from math import ceil, sqrt

from PIL import Image, ImageDraw, ImageFont, ImageOps

from sievestream.inputs.sources.video import Clips
from sievestream.model.errors import SievestreamError

_TILE = (320, 200)
_CAPTION, _GAP = 24, 8


def draw(clips: Clips, ids: Sequence[str], path: str) -> None:
    across = max(ceil(sqrt(1.5 * len(ids))), 1)
    width, height = _TILE[0] + _GAP, _TILE[1] + _CAPTION + _GAP
    sheet = Image.new("RGB", (across * width + _GAP, ceil(len(ids) / across) * height + _GAP))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    places = {frame_id: place for place, frame_id in enumerate(ids)}
    for frame in (frame for source in clips.paths for frame in clips.frames(source)):
        if (place := places.get(frame.id)) is not None:
            left, top = place % across * width + _GAP, place // across * height + _GAP
            picture = Image.fromarray(frame.picture.to_ndarray(format="rgb24"))
            upright = picture.rotate(frame.picture.rotation, expand=True)
            sheet.paste(ImageOps.pad(upright, _TILE), (left, top))
            pen.text((left, top + _TILE[1] + 4), f"{place + 1}. {frame.caption[-38:]}", font=font)
    try:
        sheet.save(path)
    except (OSError, ValueError, KeyError) as error:
        raise SievestreamError(f"cannot write {path}: {error}") from None
