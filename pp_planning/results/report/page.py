"""Filling the templates."""

import base64
import functools
import hashlib
import inspect
import io
import re
import warnings
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np

from ... import __version__
from ...core.errors import PlanningWarning
from ...validation.verdict import describe_violations
from ..before import validation_before
from ..costs import (
    changeable_cost,
    cost_basis,
    cost_parts,
    other_figures,
    useful_gap,
    why_not_the_spending,
)
from ..data import PlanData
from ..plots import draw, pictures
from ..summary import NO_BOUND, may_invest, security_lines
from ..wording import cell_text, money, words
from . import scenarios, security, tables
from .map import map_data

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {"money": money, "words": words, "cell": cell_text}
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}

_ELECTRICAL = ("voltage_profile", "loading")
# The pictures and tables that have a section of their own.
_SECTIONS = ("year", "outages", "reliability")
_MOST_SVG_BYTES = 1_500_000
_CARD_ROWS = 15


@dataclass(frozen=True)
class Picture:
    """``source`` is a data URL, or None if the picture could not be drawn."""

    title: str
    caption: str
    source: str | None


def render_report(whole: PlanData) -> str:
    """A plan for several scenarios leads with those, and then shows the heaviest."""
    plan, futures = whole._leading, None
    if whole._futures:
        futures = scenarios.sections(whole) | {
            "tree": _picture(whole, "scenarios", pictures(whole)["scenarios"])
        }
    left_out = "loading" if _highest_loading(plan) is None else None
    drawn = {x: _picture(plan, x, plot) for x, plot in pictures(plan).items() if x != left_out}
    return TEMPLATES.get_template("report.html").render(
        **_headline(plan) | {"whole": whole, "whole_gap": useful_gap(whole)},
        version=__version__,
        **assets(),
        map=_map(plan),
        projects=tables.projects(plan),
        by_year=tables.by_year(plan) if may_invest(plan) else None,
        switching=tables.switching(plan) if may_invest(plan) else None,
        explanation=why_not_the_spending(plan),
        futures=futures,
        quantities=tables.shown(plan.bill_of_quantities),
        purchases=tables.purchases(plan),
        operations={stage: tables.operations(plan, stage) for stage in plan.stages},
        pictures=[x for name, x in drawn.items() if name not in (*_ELECTRICAL, *_SECTIONS)],
        drawn=drawn,
        set_points=tables.set_points(plan),
        years=tables.years(plan),
        outages=security.outages(plan),
        reliability=security.reliability(plan),
        electrical=[x for name, x in drawn.items() if name in _ELECTRICAL],
        comparison=tables.comparison(plan),
        has_before=validation_before(plan) is not None,
        results={
            name: tables.placed(x)
            for name, x in plan.tables.items()
            if len(x) and name not in (*_SECTIONS, *["switching"] * may_invest(plan))
        },
        settings=tables.settings(plan),
        inputs=tables.inputs(plan),
    )


def render_card(plan: PlanData) -> str:
    return TEMPLATES.get_template("card.html").render(
        **_headline(plan), projects=tables.shown(plan.projects, _CARD_ROWS)
    )


def _headline(plan: PlanData) -> dict[str, Any]:
    validation = plan.validation
    broken = describe_violations(validation.violations, most=25) if not validation.ok else ""
    return {
        "plan": plan,
        "may_invest": may_invest(plan),
        "net_name": cell_text(plan._net.get("name")),
        "lowest_vm_pu": np.fmin(validation.voltages.vm_pu.min(), validation.steps.min_vm_pu.min()),
        "highest_vm_pu": np.fmax(validation.voltages.vm_pu.max(), validation.steps.max_vm_pu.max()),
        "highest_loading": _highest_loading(plan),
        "violations": [line.removeprefix("  - ") for line in broken.splitlines()],
        "security": list(security_lines(plan)),
        "figures": other_figures(plan),
        "basis": cost_basis(plan),
        "costs": cost_parts(plan),
        "changeable": changeable_cost(plan),
        "gap": useful_gap(plan),
        "no_bound": NO_BOUND,
        "illustrative": [note for note in plan.notes if "illustrative" in note],
    }


@functools.cache
def assets() -> dict[str, str]:
    """The page's style and script, and the policy that allows these two and nothing else."""

    def read(*names: str) -> str:
        return "\n".join(files(__package__).joinpath(x).read_text("utf-8") for x in names)

    def digest(text: str) -> str:
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    style = read("leaflet/leaflet.css", "templates/report.css")
    code = re.sub(r"//# sourceMappingURL=.*", "", read("leaflet/leaflet.js", "templates/map.js"))
    script = f"/* Leaflet:\n{read('leaflet/LICENSE')}*/\n{code}"
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
        f"style-src {digest(style)}; script-src {digest(script)}"
    )
    return {"style": style, "script": script, "policy": policy}


def _map(plan: PlanData) -> dict[str, Any] | None:
    try:
        return map_data(plan)
    except Exception as error:
        # As with a picture, the rest of the result is worth more.
        warnings.warn(f"The map could not be drawn: {error!r}", PlanningWarning, stacklevel=2)
        return None


def _highest_loading(plan: PlanData) -> float | None:
    """None where the net has no ratings, or only placeholders such as 99999 kA."""
    validation = plan.validation
    percent = np.fmax(
        validation.loadings.loading_percent.max(), validation.steps.max_loading_percent.max()
    )
    return percent if percent >= 0.05 else None


def _picture(plan: PlanData, name: str, plot: Any) -> Picture:
    caption = " ".join((inspect.getdoc(plot) or "").split("\n\n")[0].split())
    try:
        return Picture(words(name), caption if inspect.isfunction(plot) else "", _image(plan, name))
    except Exception as error:
        # A plan that took an hour must not be lost over a picture.
        message = f"The picture {name!r} could not be drawn: {error!r}"
        warnings.warn(message, PlanningWarning, stacklevel=2)
        return Picture(words(name), message, None)


def _image(plan: PlanData, name: str) -> str:
    """As an image, not inline SVG, so that nothing in it can be part of the page."""
    # Text stays text, for the browser's fonts know more scripts than matplotlib's.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "pp_planning"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = draw(plan, name)
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
        kind, data = "svg+xml", re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b"", image.getvalue())
        if len(data) > _MOST_SVG_BYTES:
            figure.savefig(image := io.BytesIO(), format="png", dpi=170)
            kind, data = "png", image.getvalue()
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
