"""How each element stands at a stage: bought, switched, or as it was."""

from pandapower import pandapowerNet

from ..inputs.candidates import candidates
from ..inputs.net_checks import SWITCHED_TABLES
from .data import PlanData
from .places import BRANCHES, Element, elements_of
from .set_points import set_points_at


def net_at(plan: PlanData, stage: int) -> pandapowerNet:
    return plan._solved[stage, plan._busiest_level(stage)]


def states_at(plan: PlanData, stage: int) -> dict[Element, str]:
    """Of each branch and switch and all else that is bought or set, against the stage before."""
    net = net_at(plan, stage)
    earlier = [x for x in plan.stages if x < stage]
    was_on = _closed(net_at(plan, earlier[-1]) if earlier else plan._net)
    bought = plan.investments[plan.investments.stage <= stage]
    bought_in = dict(zip(elements_of(bought), bought.stage, strict=True))
    given, unbuilt = _closed(plan._net), _candidates(net)
    states = {}
    for element, is_on in (dict.fromkeys(bought_in, True) | _closed(net)).items():
        if is_on and element in bought_in:
            is_new = bought_in[element] == stage
            states[element] = "bought in this stage" if is_new else "bought earlier"
        elif is_on != was_on.get(element, is_on):
            states[element] = "newly closed" if is_on else "newly opened"
        elif is_on:
            states[element] = "existing" if element in given else "added"
        else:
            is_unbuilt = element in unbuilt and element not in bought_in
            states[element] = "not built" if is_unbuilt else "open"
    return dict.fromkeys(set_points_at(plan, stage), "set by the plan") | states


def given_states(net: pandapowerNet) -> dict[Element, str]:
    """The same for a net with no plan."""
    unbuilt = _candidates(net)
    return {
        element: "existing" if is_on else "not built" if element in unbuilt else "open"
        for element, is_on in _closed(net).items()
    }


def _candidates(net: pandapowerNet) -> set[Element]:
    return {(kind, index) for kind in ("line", "trafo") for index in candidates(net, kind)}


def _closed(net: pandapowerNet) -> dict[Element, bool]:
    opened = net.switch[~net.switch.closed.astype(bool)]
    # A transformer with three windings still runs with one of them open.
    opened = opened[opened.et != "t3"]
    cut = set(zip(opened.et.map(SWITCHED_TABLES), opened.element, strict=True))
    closed = {("switch", index): bool(x) for index, x in net.switch.closed.items()}
    for kind in BRANCHES:
        rows = net[kind].in_service.items()
        closed |= {(kind, index): bool(x) and (kind, index) not in cut for index, x in rows}
    return closed
