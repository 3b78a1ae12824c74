"""`validate`: checking any net that a user brings."""

import warnings
from collections.abc import Iterator

from pandapower import pandapowerNet

from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from ..inputs.checks import limit_faults, listed, warn_of_surprises
from ..inputs.copies import working_copy
from ..inputs.limits import Limits
from ..inputs.net_checks import net_faults, with_plain_types
from ..inputs.profiles import Profiles, profile_faults, warn_of_idle_profiles
from ..inputs.rules import FLAG, value_faults
from ..inputs.settings import resolve_settings, setting_faults
from .controllers import controller_faults, idle_tap_controllers
from .phases import zero_sequence_faults
from .validate import validate_nets
from .verdict import Validation
from .year import validate_year


def validate(
    net: pandapowerNet,
    profiles: Profiles | None = None,
    *,
    run_control: bool = False,
    unbalanced: bool = False,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    require_radial: bool = True,
) -> Validation:
    """Check any net, as it stands, by AC power flow. The net is left unchanged.

    Finds a power flow that does not converge, voltages and loadings beyond their limits, loads and
    generators that reach no source, and, with ``require_radial``, loops and joined sources.

    With ``profiles``, which map keys such as ``("load", "p_mw")`` to a table with a row per time
    step and a column per element, every step is checked. ``run_control`` lets the net's controllers
    act. ``unbalanced`` also checks each phase and the voltage unbalance, by `runpp_3ph`.
    """
    net = with_plain_types(net)
    keywords = {
        "min_vm_pu": min_vm_pu,
        "max_vm_pu": max_vm_pu,
        "max_loading_percent": max_loading_percent,
    }
    scope = {"run_control": run_control, "unbalanced": unbalanced}
    faults = list(net_faults(net))
    if wrong := [
        *setting_faults(net, keywords),
        *limit_faults(net, keywords),
        *scope_faults(net, profiles, **scope, with_offers=False),
    ]:
        raise InputError([*wrong, *faults])
    limits = Limits.from_settings(resolve_settings(net, keywords))
    # Odd figures are no reason to refuse a net that pandapower solves, but explain one it doesn't.
    try:
        if profiles is None:
            nets = {(None, None): working_copy(net)}
            validation = validate_nets(nets, limits, require_radial, **scope)
        else:
            validation = validate_year(net, profiles, limits, require_radial, **scope, stage=None)
    except Exception:
        raise_faults(faults)
        raise
    raise_faults(() if validation.summary.converged.any() else faults)
    warn_of_surprises(net, has_profiles=profiles is not None, **scope)
    warn_of_idle_profiles(net, profiles or {})
    faults += idle_tap_controllers(net) if run_control else ()
    if faults:
        message = f"pandapower solves the net, but check these: {listed(faults)}."
        warnings.warn(message, PlanningWarning, stacklevel=2)
    return validation


def scope_faults(
    net: pandapowerNet,
    profiles: Profiles | None,
    run_control: bool,
    unbalanced: bool = False,
    with_offers: bool = True,
) -> Iterator[Fault]:
    """What stands in the way of checking a net over time, under controllers, or by phase."""
    flags = {"run_control": run_control, "unbalanced": unbalanced}
    yield from value_faults("arguments", None, dict.fromkeys(flags, FLAG), flags)
    if profiles is not None:
        yield from profile_faults(net, profiles)
    if FLAG.accepts(run_control) and run_control:
        yield from controller_faults(net)
    if FLAG.accepts(unbalanced) and unbalanced:
        yield from zero_sequence_faults(net, with_offers=with_offers)
