"""`Plan`: the result of every study."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from .data import PlanData
from .storage import read_plan, save_plan
from .summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan(PlanData):
    """What to do, its cost, how far that can be from the best, and the nets that confirm it.

    A study's own results are in ``tables`` and ``values``, and can be read as attributes too.
    """

    def plot(self, name: str | None = None) -> "Figure":
        """The study's main picture, or another of its pictures by name."""
        from .plots import draw  # matplotlib takes a while to import.

        return draw(self, name)

    def save(
        self, folder: str | PathLike[str], *, report: bool = True, crs: str | None = None
    ) -> Path:
        """Write the result files, in place of any earlier result. `load_plan` opens them again.

        ``report=False`` leaves out report.html, which takes most of the time. ``crs``, such as
        ``"EPSG:25832"``, is the coordinate system of geodata that is not longitude and latitude. It
        gives the GIS files, and can be stored by `set_settings`.
        """
        return save_plan(self, Path(folder).expanduser(), _report if report else None, crs)

    def __repr__(self) -> str:
        return summarise(self)

    def _repr_html_(self) -> str:
        from .report import render_card

        return render_card(self)


def _report(plan: PlanData) -> str:
    from .report import render_report

    return render_report(plan)


def load_plan(folder: str | PathLike[str]) -> Plan:
    """Open a plan that `Plan.save` wrote."""
    data = read_plan(Path(folder).expanduser())
    data._futures = {name: Plan(**vars(x)) for name, x in data._futures.items()}
    return Plan(**vars(data))
