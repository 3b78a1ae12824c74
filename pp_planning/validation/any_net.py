"""`validate`: checking any net that a user brings."""

import warnings

from pandapower import pandapowerNet

from ..core.errors import PlanningWarning, raise_faults
from ..inputs.checks import listed
from ..inputs.limits import Limits
from ..inputs.profiles import Profiles
from ..inputs.scope import State
from ..inputs.short_circuits import read_short_circuit_limits
from .controllers import idle_tap_controllers
from .inspection import Inspection
from .outages import outages_of, rule_in_force
from .short_circuits import fault_currents, short_circuit_violations
from .validate import validate_nets
from .verdict import Validation, violation_table
from .wiring import Switchable
from .year import validate_year


def validate(
    net: pandapowerNet,
    profiles: Profiles | bool | None = None,
    *,
    stage: int | None = None,
    level: str | None = None,
    scenario: str | None = None,
    run_control: bool | None = None,
    unbalanced: bool | None = None,
    n_minus_1: bool | None = None,
    switchable: Switchable | None = None,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    require_radial: bool | None = None,
) -> Validation:
    """Check any net by AC power flow, in all that it says of itself. The net is left unchanged.

    Finds a power flow that does not converge, all that is beyond its limit or rating, loads and
    generators that reach no source and, unless ``require_radial`` is False, loops and joined
    sources. A keyword left at None goes by the net, and False turns it off.

    Args:
        profiles: Maps keys such as ``("load", "p_mw")`` to a table with a row per time step and a
            column per element. By default the net's own, unless it has load levels.
        stage: Only this stage's year.
        level: Only this load level or time step.
        scenario: Only this scenario.
        run_control: Whether controllers act. They do if the net has any in service.
        unbalanced: Whether each phase is checked. It is if the net's phases are unequal.
        n_minus_1: Whether `check_outages` must pass too, with these ``switchable`` lines. It must
            if the net has an outage rule.
    """
    inspection = Inspection(locals(), is_lenient=True)
    faults, scope = inspection.oddities, inspection.scope
    require_radial = inspection.require_radial
    # Odd figures are no reason to refuse a net that pandapower solves, but explain one it doesn't.
    try:
        validation = Validation.merged(
            validate_state(x, inspection.limits, require_radial, **scope.flow).in_scenario(
                x.scenario
            )
            for x in inspection.states()
        )
    except Exception:
        raise_faults(faults)
        raise
    raise_faults(() if validation.summary.converged.any() else faults)
    if scope.n_minus_1 and (validation.radial or not require_radial):
        check = outages_of(inspection, list(inspection.states()), *rule_in_force(inspection))
        validation = validation.with_outages(check.outages, check.violations)
    if read_short_circuit_limits(inspection.net):
        for state in {(x.scenario, x.stage): x for x in inspection.states()}.values():
            rows = short_circuit_violations(fault_currents(state.net), state.stage)
            validation = validation.with_violations(violation_table(list(rows)), state.scenario)
        validation = validation.with_short_circuits()
    inspection.warn()
    faults += idle_tap_controllers(inspection.net) if scope.run_control else ()
    if faults:
        message = f"pandapower solves the net, but check these: {listed(faults)}."
        warnings.warn(message, PlanningWarning, stacklevel=2)
    return validation


def validate_state(state: State, limits: Limits, require_radial: bool, **flow: bool) -> Validation:
    if state.profiles:
        return validate_year(
            state.net, state.profiles, limits, require_radial, **flow, stage=state.stage
        )
    return validate_nets({state[:2]: state.net}, limits, require_radial, **flow)
