"""The measures of `plan_expansion`."""

from collections.abc import Collection

from pandapower import pandapowerNet

from .batteries import Batteries
from .controllers import Controllers
from .curtailment import Curtailment
from .equipment import Equipment
from .flexible_load import FlexibleLoad
from .generators import Generators
from .measure import Measure
from .phase_moves import PhaseMoves
from .reactive_power import ReactivePower
from .regulators import Regulators
from .rules import Rules
from .shunts import Shunts
from .standby import Standby
from .switching import Switching
from .taps import Taps


def usual_measures(
    invest: bool = True,
    switchable: Collection[int] = (),
    taps: Collection[int] = (),
    curtail: bool = False,
    flexible: bool = False,
    standby: bool = False,
) -> list[Measure]:
    """In this order, since each builds on the settings that those before it offer."""
    offers = [
        (Switching(switchable), True),
        (Equipment(), invest),
        (Standby(), standby),
        (Controllers(), True),
        (Regulators(), flexible),
        (Taps(taps), True),
        (Generators(invest), True),
        (Curtailment(curtail), True),
        (ReactivePower(), flexible),
        (Shunts(), flexible),
        (Batteries(), flexible),
        (FlexibleLoad(), flexible),
        (PhaseMoves(), flexible),
        (Rules(), invest),
    ]
    return [measure for measure, is_wanted in offers if is_wanted]


def alternatives_on_offer(net: pandapowerNet) -> list[str]:
    return [x.name for x in usual_measures(flexible=True) if x.is_on_offer(net)]
