"""What a set of items is worth."""

from sievestream.model.errors import UsageError
from sievestream.model.options import Options
from sievestream.objectives import custom
from sievestream.objectives.coverage import Largest
from sievestream.objectives.interface import Objective
from sievestream.objectives.keywords import Sum
from sievestream.objectives.logdet import LogDet
from sievestream.objectives.words import Words


def load(options: Options, function: custom.Function | None = None) -> Objective:
    """It can import a module, so `options` must be settings, never a message."""
    objective = _make(options, function)
    if options.half_life and objective.degree is None:
        raise UsageError(
            f"--half-life does not suit the objective {options.objective}, whose value does not "
            "scale with the weights. Use --window to keep its summary current"
        )
    return objective


def load_for_worker(told: Options, own: Options) -> Objective:
    """A worker runs the user's code only if its own settings name it."""
    if ":" in told.objective and told.objective != own.objective:
        raise UsageError(
            f"the coordinator uses the objective {told.objective!r}, and a message cannot load "
            "code. Start this worker with the same --objective"
        )
    return load(told)


def _make(options: Options, function: custom.Function | None) -> Objective:
    match options.objective:
        case "keywords":
            return Words(Sum())
        case "coverage":
            return Words(Largest())
        case "logdet":
            return LogDet(options.alpha, options.bandwidth)
        case name if ":" in name:
            return custom.Custom(name, function or custom.find(name))
    raise UsageError(
        f"unknown objective {options.objective!r}: "
        "choose keywords, coverage, logdet or module:attribute"
    )
