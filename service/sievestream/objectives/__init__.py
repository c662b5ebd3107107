"""What a set of items is worth."""

from sievestream.errors import UsageError
from sievestream.objectives.interface import Objective
from sievestream.objectives.keywords import Keywords
from sievestream.objectives.logdet import LogDet
from sievestream.options import Options


def load(options: Options) -> Objective:
    match options.objective:
        case "keywords":
            return Keywords()
        case "logdet":
            return LogDet(options.alpha, options.bandwidth)
    raise UsageError(f"unknown objective {options.objective!r}: choose keywords or logdet")
