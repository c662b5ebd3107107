"""What a set of items is worth."""

from sievestream.model.errors import UsageError
from sievestream.model.options import Options
from sievestream.objectives import custom
from sievestream.objectives.interface import Objective
from sievestream.objectives.logdet import LogDet
from sievestream.objectives.words import Largest, Sum, Words


def load(options: Options, function: custom.Function | None = None) -> Objective:
    """It can import a module, so `options` must be settings, never a message."""
    objective: Objective
    match options.objective:
        case "keywords" | "coverage" as name:
            objective = Words(Sum() if name == "keywords" else Largest())
        case "logdet":
            objective = LogDet(
                options.alpha, 1 if options.bandwidth == "auto" else options.bandwidth
            )
        case name if ":" in name:
            objective = custom.Custom(name, function or custom.find(name))
        case name:
            raise UsageError(
                f"unknown objective {name!r}: "
                "choose keywords, stories, exemplars, coverage, logdet or module:attribute"
            )
    if options.half_life and objective.degree is None:
        raise UsageError(
            f"--half-life does not suit the objective {options.objective}, whose value does not "
            "scale with the weights. Use --window to keep its summary current"
        )
    return objective
