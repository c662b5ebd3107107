"""Which way of selecting the options name."""

from sievestream import objectives
from sievestream.model.errors import UsageError
from sievestream.model.options import Options
from sievestream.objectives.custom import Function
from sievestream.protocol.selector import Selector
from sievestream.sieves.selector import SieveSelector, for_one_process


def load(options: Options, function: Function | None = None) -> Selector:
    if not options.is_sampled:
        return SieveSelector(options, objectives.load(options, function))

    from sievestream.stories.selector import StorySelector

    return StorySelector(options)


def load_for_one_process(options: Options, function: Function | None = None) -> Selector:
    if options.is_sampled:
        return load(options)
    return for_one_process(options, objectives.load(options, function))


def load_for_worker(told: Options, own: Options) -> Selector:
    """A worker runs the user's code only if its own settings name it."""
    if ":" in told.objective and told.objective != own.objective:
        raise UsageError(
            f"the coordinator uses the objective {told.objective!r}, and a message cannot load "
            "code. Start this worker with the same --objective"
        )
    return load(told.model_copy(update={"embed": None}))  # Only the coordinator embeds.
