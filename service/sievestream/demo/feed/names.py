"""The made-up outlets, places and figures that all kinds of story share."""

from itertools import product

OUTLETS = (
    "daily-figment",
    "fable-wire",
    "imaginary-times",
    "make-believe-mail",
    "mythical-mirror",
    "notional-news",
    "nowhere-herald",
    "phantom-post",
    "pretend-builder",
    "radio-daydream",
    "tall-tale-tribune",
    "unreal-observer",
)


def _names(beginnings: str, endings: str) -> tuple[str, ...]:
    return tuple(map("".join, product(beginnings.split(), endings.split())))


# No two slots share a value, so a swap_set never plays itself and no country borders on itself.
SLOTS: dict[str, tuple[str, ...]] = {
    "town": _names("Brindle Corva Dunmar Lorn Fallow Grella Hesper Quill", "wick stead mere holt"),
    "port": _names("Ambrel Gullen Kelder Marrow Ossel Tarrow", "haven mouth sands"),
    "region": _names("Ardle Brack Ellow Norren Sorrel Wyther", "march fold reach"),
    "country": _names("Bostr Vell Kesm Tarv Zelm", "ovia andia unia"),
    "neighbour": _names("Drav Ilm Pelm Quor", "essia urland"),
    "river": _names("Ash Lull Senn Vorr", "ender ith"),
    "firm": _names("Brax Fennix Oxil Zendr", "ico avel orum"),
    "day": ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
    "few": ("three", "four", "five", "six", "seven", "eight", "nine"),
    "percent": tuple(str(number) for number in range(7, 20)),
    "dozens": tuple(str(number) for number in range(24, 80)),
    "hundreds": tuple(str(number) for number in range(200, 950, 10)),
    "thousands": tuple(f"{number:,}" for number in range(2_000, 30_000, 500)),
}
