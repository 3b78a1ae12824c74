"""Copying a net."""

import copy

import pandas as pd
from pandapower import pandapowerNet


def working_copy(net: pandapowerNet) -> pandapowerNet:
    """A copy to edit and solve, made several times faster than a deep one.

    It shares the data of each standard type, and whatever else lies two levels deep, such as
    SimBench's profiles.
    """
    net = copy.copy(net)
    for name, part in net.items():
        if name == "std_types":
            net[name] = {element: dict(types) for element, types in part.items()}
        elif isinstance(part, pd.DataFrame | dict):
            net[name] = part.copy()
    if len(net.controller):
        net.controller["object"] = [copy.copy(x) for x in net.controller.object]
    return net
