"""Which objective and which way of selecting the options name."""

from math import ceil

from sievestream.model import limits
from sievestream.model.errors import UsageError
from sievestream.model.options import Options
from sievestream.objectives import custom
from sievestream.objectives.custom import Function
from sievestream.objectives.interface import Objective
from sievestream.objectives.logdet import LogDet
from sievestream.objectives.words import Largest, Sum, Words
from sievestream.protocol.selector import Selector
from sievestream.sieves.selector import SieveSelector


def load_objective(options: Options, function: Function | None = None) -> Objective:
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


def load(options: Options, function: Function | None = None) -> Selector:
    if not options.is_sampled:
        return SieveSelector(options, load_objective(options, function))

    from sievestream.stories.selector import StorySelector

    return StorySelector(options)


_UNRANKED_BATCH = 4096
"""Where no item looks more promising than another, a small first batch would filter out little."""


def load_for_one_process(options: Options, function: Function | None = None) -> Selector:
    """Large batches of one round each, unless an option asks for the paper's rounds."""
    usual, shape = Options(), ("plain", "buffer", "flush_fraction", "steps_per_round")
    if options.is_sampled or any(getattr(options, name) != getattr(usual, name) for name in shape):
        return load(options, function)
    objective = load_objective(options, function)
    size = max(ceil(options.k / options.epsilon), options.flush_size)
    size = size if objective.degree else max(size, _UNRANKED_BATCH)
    sized = options.model_copy(update={"buffer": min(size, limits.BUFFER), "flush_fraction": 1.0})
    return SieveSelector(sized, objective, has_one_round=True)


def load_for_worker(told: Options, own: Options) -> Selector:
    """A worker runs the user's code only if its own settings name it."""
    if ":" in told.objective and told.objective != own.objective:
        raise UsageError(
            f"the coordinator uses the objective {told.objective!r}, and a message cannot load "
            "code. Start this worker with the same --objective"
        )
    return load(told.model_copy(update={"embed": None}))  # Only the coordinator embeds.
