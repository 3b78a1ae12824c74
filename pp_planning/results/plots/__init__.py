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

    A study with pictures of its own lists them as ``PICTURES`` in a module of its name here.
    """
    module = f"{__name__}.{plan.study}"
    own = import_module(module).PICTURES if plan.study.isidentifier() and find_spec(module) else {}
    return own | {name: plot for name, plot in _COMMON.items() if name not in own}
