"""A net's controllers: running them in pandapower, and reading what they do."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import LoadflowNotConverged, pandapowerNet
from pandapower.control import (
    ContinuousTapControl,
    ControllerNotConverged,
    DERController,
    DiscreteTapControl,
    run_control,
)

from ..core.errors import Fault, InputError
from ..inputs.checks import only_feeds_data
from ..inputs.rules import is_missing
from ..inputs.taps import has_tap_changer
from .power_flow import run_power_flow
from .verdict import violation

TAP_CONTROLLERS = (DiscreteTapControl, ContinuousTapControl)
KNOWN_CONTROLLERS = (*TAP_CONTROLLERS, DERController)
"""Only these very classes: one that descends from them may do anything."""


@dataclass(frozen=True)
class TapController:
    """A transformer's tap is moved until ``bus`` is within the band, or the tap at its end."""

    controller: int
    """The row of ``net.controller``. One controller may move several transformers."""
    element: str
    index: int
    side: str
    bus: int
    low: float
    high: float
    continuous: bool


def acting_controllers(net: pandapowerNet) -> pd.DataFrame:
    """The rows of ``net.controller`` that act in one power flow, with copies of their objects."""
    table = net.controller[net.controller.in_service.astype(bool)]
    table = table.loc[[index for index, x in table.object.items() if not only_feeds_data(x)]]
    objects = [copy.copy(x) for x in table.object]
    for index, controller in zip(table.index, objects, strict=True):
        controller.index = index
        # After a time series, a DER controller would put its last step's power back.
        vars(controller).pop("p_series_mw", None)
    return table.assign(object=pd.Series(objects, table.index, object), initial_run=True)


def controlled(controller: Any) -> list[int]:
    return [int(index) for index in np.atleast_1d(controller.element_index)]


def run_controllers(net: pandapowerNet, act: bool) -> tuple[bool, list[int]]:
    """Solve the net in place, as ``runpp(run_control=act)`` does.

    Returns whether the power flow converges, and the controllers that were still moving when
    pandapower gave up.
    """
    if not act or (acting := acting_controllers(net)).empty:
        return run_power_flow(net), []
    moved: list[list[int]] = [[]]

    def solve(net: pandapowerNet, **_: Any) -> None:
        moved.append([])
        if not run_power_flow(net):
            raise LoadflowNotConverged

    def watch(index: int, controller: Any) -> None:
        step = controller.control_step

        def watched_step(net: pandapowerNet) -> None:
            moved[-1].append(index)
            step(net)

        controller.control_step = watched_step
        if isinstance(controller, DERController):
            controller.is_converged = partial(_with_dead_buses_at_1_pu, controller.is_converged)

    for index, controller in acting.object.items():
        watch(index, controller)
    own, net["controller"] = net.controller, acting
    try:
        run_control(net, run=solve)
    except LoadflowNotConverged:
        return False, []
    except ControllerNotConverged:
        return True, moved[-2]
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, UserWarning) as error:
        message = f"pandapower cannot run them: {type(error).__name__}: {error}"
        raise InputError([Fault("controllers", None, None, message)]) from error
    finally:
        net["controller"] = own
    return True, []


def _with_dead_buses_at_1_pu(is_converged: Callable[[Any], bool], net: pandapowerNet) -> bool:
    """An inverter without supply gives nothing, but its curve would never settle on NaN."""
    results, net["res_bus"] = net.res_bus, net.res_bus.fillna({"vm_pu": 1.0})
    try:
        return is_converged(net)
    finally:
        net["res_bus"] = results


def hunting_violation(net: pandapowerNet, index: int) -> dict[str, Any]:
    controller = net.controller.object[index]
    name = type(controller).__name__
    if type(controller) in KNOWN_CONTROLLERS:
        name += f" of {controller.element} {', '.join(map(str, controlled(controller)))}"
    return violation("hunting", "controller", index, detail=name)


def tap_controllers(net: pandapowerNet) -> list[TapController]:
    """The transformers under a tap controller, those that are out of service too.

    pandapower does not regulate the bus of an ``ext_grid``, so those are left out.
    """
    found, held = [], set(net.ext_grid.bus[net.ext_grid.in_service.astype(bool)])
    for number, x in acting_controllers(net).object.items():
        if type(x) not in TAP_CONTROLLERS:
            continue
        if continuous := type(x) is ContinuousTapControl:
            band = np.divide(x.vm_set_pu, 1 + x.tol), np.divide(x.vm_set_pu, 1 - x.tol)
        else:
            band = x.vm_lower_pu, x.vm_upper_pu
        for index, low, high in np.broadcast(controlled(x), *band):
            if (bus := int(net[x.element].at[index, f"{x.side}_bus"])) not in held:
                place = x.element, int(index), x.side, bus
                found.append(TapController(number, *place, float(low), float(high), continuous))
    return found


def regulated_sgens(net: pandapowerNet) -> list[int]:
    """Those whose power a controller sets."""
    acting = (x for x in acting_controllers(net).object if type(x) is DERController)
    return sorted({index for x in acting if x.element == "sgen" for index in controlled(x)})


def controller_faults(net: pandapowerNet) -> Iterator[Fault]:
    """The controllers that pandapower could not run."""
    for number, x in acting_controllers(net).object.items():
        if not hasattr(x, "control_step"):
            yield Fault("controller", number, "object", "is not a pandapower controller")
        for index in controlled(x) if type(x) in KNOWN_CONTROLLERS else ():
            name = f"{x.element} {index}"
            if index not in net[x.element].index:
                yield Fault("controller", number, None, f"the net has no {name}")
            elif type(x) is DERController:
                if x.bus.get(index) not in net.bus.index:
                    message = f"was made before {name} or its bus got another index; make it anew"
                    yield Fault("controller", number, None, message)
                elif any(isinstance(y, str | dict) for y in (x.q_model, x.pqv_area)):
                    message = (
                        "has lost its q_model or pqv_area, as in pandapower.to_json; make it anew, "
                        "and save the net with save_study"
                    )
                    yield Fault("controller", number, None, message)
                elif not x.sn_mva[index] > 0:
                    message = f"{name} had no sn_mva when the controller was made"
                    yield Fault("controller", number, None, message)
            else:
                needed = (f"tap_{y}" for y in ("side", "pos", "min", "max", "step_percent"))
                if empty := [y for y in needed if is_missing(net[x.element].at[index, y])]:
                    yield Fault("controller", number, None, f"{name} has no {', '.join(empty)}")


def idle_tap_controllers(net: pandapowerNet) -> Iterator[Fault]:
    """Those that move a tap to no effect."""
    for x in tap_controllers(net):
        if not has_tap_changer(net[x.element].loc[x.index].to_dict()):
            message = (
                f"pandapower ignores the tap of {x.element} {x.index}, because its "
                "tap_changer_type, tap_neutral or, at a star point, tap_step_degree is empty "
                "or unknown"
            )
            yield Fault("controller", x.controller, None, message)


def unplannable_controllers(net: pandapowerNet) -> list[Fault]:
    """The controllers that act, and that a plan cannot foresee, each with the reason."""
    if faults := list(controller_faults(net)):
        return faults
    for number, x in acting_controllers(net).object.items():
        if type(x) not in KNOWN_CONTROLLERS:
            message = f"a {type(x).__name__} cannot be planned for"
            faults.append(Fault("controller", number, None, message))
        elif not getattr(x, "check_tap_bounds", True):
            message = "cannot be planned for, as it may move the tap beyond its range"
            faults.append(Fault("controller", number, "check_tap_bounds", message))
    first: dict[tuple[str, int], int] = {}
    for tap in tap_controllers(net):
        if (other := first.setdefault((tap.element, tap.index), tap.controller)) != tap.controller:
            message = f"moves the tap of {tap.element} {tap.index}, as controller {other} does"
            faults.append(Fault("controller", tap.controller, None, message))
    return [*faults, *idle_tap_controllers(net)]
