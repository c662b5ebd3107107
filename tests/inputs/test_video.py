import json

import av
import numpy as np
from PIL import Image

from stack import cli

COLOURS = {"north": [(255, 0, 0), (0, 255, 0)], "south": [(0, 0, 255), (255, 255, 255)]}


def film(path, colours):
    """One second of each colour, at ten frames a second."""
    with av.open(path, "w") as clip:
        stream = clip.add_stream("mpeg4", 10, width=64, height=40)
        for colour in np.repeat(colours, 10, axis=0):
            frame = av.VideoFrame.from_ndarray(np.full((40, 64, 3), colour, np.uint8), "rgb24")
            clip.mux(stream.encode(frame))
        clip.mux(stream.encode())
    return path


def test_each_scene_gets_one_frame_and_the_contact_sheet_shows_it(tmp_path):
    clips = [film(tmp_path / f"{name}.mp4", colours) for name, colours in COLOURS.items()]
    result = cli("summarize", *clips, "--k", 4, "--json", "--contact-sheet", tmp_path / "out.png")
    items, sheet = json.loads(result.stdout)["items"], Image.open(tmp_path / "out.png")
    chosen = [COLOURS[i["source"]][int(i["id"].partition(":")[2]) // 10] for i in items]
    assert len(set(chosen)) == len(items[0]["vector"]) == 4
    shown = [sheet.getpixel((328 * (n % 3) + 160, 232 * (n // 3) + 100)) for n in range(4)]
    assert np.abs(np.array(shown) - chosen).max() < 20


def test_publish_sends_each_clip_to_its_own_topic(stack):
    stack.cli("publish", *(film(stack.folder / f"{name}.mkv", c) for name, c in COLOURS.items()))
    frame = json.loads(stack.records("source.south")[15].value())
    assert (frame["id"], frame["text"], len(frame["vector"])) == ("south:15", "south at 0:01.50", 4)


def test_a_broken_clip_is_named(tmp_path):
    (tmp_path / "broken.mp4").write_bytes(b"not a film")
    result = cli("summarize", tmp_path / "broken.mp4")
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "broken.mp4 as video" in result.stderr
