"""The measures of `plan_expansion`."""

from collections.abc import Collection

from .curtailment import Curtailment
from .equipment import Equipment
from .generators import Generators
from .measure import Measure
from .switching import Switching
from .taps import Taps


def usual_measures(
    invest: bool = True,
    switchable: Collection[int] = (),
    taps: Collection[int] = (),
    curtail: bool = False,
) -> list[Measure]:
    """In this order, since each builds on the settings that those before it offer."""
    equipment = [Equipment()] * invest
    return [Switching(switchable), *equipment, Taps(taps), Generators(invest), Curtailment(curtail)]
