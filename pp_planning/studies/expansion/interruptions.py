"""`reliability`: the indices of a net, over its load levels."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain

from pandapower import pandapowerNet

from ...core.errors import Fault, PlanningWarning, raise_faults
from ...grid.scenarios import scenario_net
from ...inputs.checks import check_study, listed, warn_of_surprises
from ...inputs.demand import read_levels, read_stages
from ...inputs.limits import Limits
from ...inputs.net_checks import with_plain_types
from ...inputs.rules import NOT_NEGATIVE, WHOLE, optional, value_faults
from ...inputs.schema import as_list
from ...inputs.security import reliability_faults
from ...validation.outages import checked_rule, warn_of_normal_state
from ...validation.reliability import Reliability, reliability_of
from ...validation.restoration import Operation
from ...validation.topology import read_topology
from ...validation.wiring import Switchable, Wiring

_ARGUMENTS = {"switching_h": NOT_NEGATIVE, "stage": optional(WHOLE)}


def reliability(
    net: pandapowerNet,
    switching_h: float = 1.0,
    *,
    stage: int | None = None,
    switchable: Switchable = "switches",
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    run_control: bool = False,
) -> Reliability:
    """SAIFI, SAIDI, CAIDI and the energy not supplied, from the rates of `set_failure_rate`.

    The nearest breaker or fuse clears a fault. A load that can then be supplied within the outage
    rule waits ``switching_h``, and any other waits for the repair. The net is left unchanged.

    ``stage`` is the year whose demand counts; by default the first, if the net has stages. The
    other keywords are those of `check_outages`.
    """
    net = with_plain_types(net)
    switchable = switchable if isinstance(switchable, str) else as_list(switchable)
    given = {"switching_h": switching_h, "stage": stage}
    keywords = asdict(Limits(min_vm_pu, max_vm_pu, max_loading_percent))
    check_study(
        net, {}, chain(value_faults("arguments", None, _ARGUMENTS, given), reliability_faults(net))
    )
    _, limits = checked_rule(net, switchable, keywords, run_control)
    raise_faults(_stage_faults(net, stage))
    warn_of_surprises(net, run_control=run_control)
    _warn_of_uncounted(net)
    when = next(x for x in read_stages(net) if stage in (None, x.year))
    levels = [(scenario_net(net, when, level), level.hours) for level in read_levels(net)]
    for level_net in (x for x, hours in levels if hours):
        warn_of_normal_state(Operation(level_net, Wiring(level_net), limits, run_control))
    return reliability_of(levels, switching_h, limits, switchable, run_control=run_control)


def _stage_faults(net: pandapowerNet, stage: int | None) -> Iterator[Fault]:
    years = [x.year for x in read_stages(net)]
    if stage not in (None, *years):
        yield Fault("arguments", None, "stage", f"must be one of {listed(years)}, not {stage}")


def _warn_of_uncounted(net: pandapowerNet) -> None:
    others = [x for x in ("asymmetric_load", "motor", "ward") if net[x].in_service.any()]
    dark = [f"load {i}" for (name, i), _ in read_topology(net).unsupplied if name == "load"]
    if others or dark:
        message = (
            "The indices count the rows of net.load that have supply, "
            f"and leave out: {listed([*others, *dark])}."
        )
        warnings.warn(message, PlanningWarning, stacklevel=3)
