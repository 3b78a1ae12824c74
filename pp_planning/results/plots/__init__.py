"""Pictures of plans. They are drawn from the plan alone, so a reopened plan has them too."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

from matplotlib.figure import Figure

from ..plan import Plan
from .electrical import plot_loadings, plot_voltages
from .network import plot_stages

_COMMON = {"network": plot_stages, "voltage_profile": plot_voltages, "loading": plot_loadings}


def pictures(plan: Plan) -> dict[str, Callable[[Plan], Figure]]:
    """The plan's pictures by name, the main one first.

    A study with pictures of its own lists them as ``PICTURES`` in a module of its name here. One
    that is also in its ``OPTIONAL`` draws the table of that name, and is left out without it.
    """
    name = f"{__name__}.{plan.study}"
    if not (plan.study.isidentifier() and find_spec(name)):
        return dict(_COMMON)
    module = import_module(name)
    lacking = set(getattr(module, "OPTIONAL", ())).difference(plan.tables)
    own = {x: plot for x, plot in module.PICTURES.items() if x not in lacking}
    return own | {x: plot for x, plot in _COMMON.items() if x not in own}
