"""The tap controllers that a plan adds to a net."""

import numpy as np
from pandapower import pandapowerNet
from pandapower.control import DiscreteTapControl

_NAME = "planned regulation"


def set_tap_controller(net: pandapowerNet, trafo: int, low: float, high: float) -> None:
    """Keep the transformer's LV side within this band, in place of any band of an earlier stage."""
    drop_tap_controller(net, trafo)
    DiscreteTapControl(net, int(trafo), low, high).purpose = _NAME


def drop_tap_controller(net: pandapowerNet, trafo: int) -> None:
    objects = net.controller.object.items()
    if own := [index for index, x in objects if _is_planned(x) and x.element_index == trafo]:
        net.controller = net.controller.drop(own)


def planned_controllers(net: pandapowerNet) -> list[list]:
    """The arguments of `set_tap_controller` that made them."""
    found = filter(_is_planned, net.controller.object)
    return [[int(np.ravel(x.element_index)[0]), x.vm_lower_pu, x.vm_upper_pu] for x in found]


def _is_planned(controller: object) -> bool:
    return getattr(controller, "purpose", None) == _NAME
