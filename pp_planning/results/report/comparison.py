"""The page that sets plans side by side."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ..data import PlanData
from ..places import elements_of
from ..states import given_states
from ..wording import cell_text, words
from .layers import IDLE, Layer, Painted, Style, View, idle
from .map import drawn
from .page import TEMPLATES, assets
from .tables import MOST_ROWS, Shown, place, shown

_COLOURS = "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
_ALIKE, _OTHERWISE = "bought in every plan", "bought otherwise in several plans"


def render_comparison(
    summary: pd.DataFrame,
    differences: pd.DataFrame,
    plans: Mapping[str, PlanData],
    alike: Mapping[tuple[str, int], str],
) -> str:
    """``alike`` is what all plans buy."""
    net = max((x._net for x in plans.values()), key=lambda x: len(x.line))
    painted: Painted = {x: (_ALIKE, text) for x, text in alike.items()}
    for element, row in zip(
        elements_of(differences), differences[list(plans)].to_dict("records"), strict=True
    ):
        own = {name: x for name, x in row.items() if x}
        style = f"only in {next(iter(own))}" if len(own) == 1 else _OTHERWISE
        painted[element] = style, "; ".join(f"{name}: {x or 'nothing'}" for name, x in row.items())
    styles = IDLE | {_ALIKE: Style("#1d2733", 3.5), _OTHERWISE: Style("#8e24aa", 4.5)}
    styles |= {f"only in {x}": Style(_COLOURS[n % len(_COLOURS)], 4.5) for n, x in enumerate(plans)}
    view = View({}, net, given_states(net) | dict.fromkeys(painted, "bought"), None, None)
    layer = Layer("Purchases", styles, lambda x: idle(x) | painted)
    rows = [[words(name), *map(cell_text, x.astype(object))] for name, x in summary.items()]
    places = [place([x], None) for x in elements_of(differences.head(MOST_ROWS))]
    listed = shown(differences.fillna(dict.fromkeys(plans, "nothing")))
    return TEMPLATES.get_template("comparison.html").render(
        **assets(),
        net_name=cell_text(net.get("name")),
        summary=Shown(["", *plans], [False, *[True] * len(plans)], rows, len(rows)),
        differences=replace(
            listed, headings=[*listed.headings[: -len(plans)], *plans], places=places
        ),
        map=drawn(net, [view], [layer], {x: [] for x in painted}),
    )
