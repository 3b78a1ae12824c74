"""What a planner has to know to read a design, or its failure, rightly."""

from collections import Counter
from collections.abc import Iterator

from pandapower import pandapowerNet

from ...inputs.candidates import CATALOGUE, UPKEEP, candidates
from ...inputs.checks import listed
from ...inputs.limits import Limits
from ...validation.validate import validate_nets
from ...validation.verdict import describe_violations
from .prices import has_illustrative_level, illustrative_catalogues
from .pricing import as_it_stands
from .problem import Design, Problem
from .writing import snapshot_nets


def caveats(net: pandapowerNet, problem: Problem) -> Iterator[str]:
    yield "Costs are per year. network_cost leaves out the energy that the loads use."
    if problem.supplied:
        yield (
            "Costs are what the design adds. The existing net's loads and its losses of today "
            f"({problem.losses_today:,.0f} per year) are left out, and any change in those counts."
        )
    if problem.dependent is not None:
        yield (
            "Some of the existing net's demand follows the voltage. That counts for the limits and "
            "the losses, but the change in its own energy is not priced."
        )
    advice = "Put in your own before you rely on the cost."
    if names := [repr(name) for name in illustrative_catalogues(net)]:
        yield f"The prices in these catalogues are illustrative: {listed(names)}. {advice}"
    if has_illustrative_level(net):
        yield f"The hours and the energy price of the load level 'peak' are illustrative. {advice}"
    if not problem.price.any():
        yield "No load level has a price for energy, so losses cost nothing."
    ends = Counter(zip(problem.arcs.tail.tolist(), problem.arcs.head.tolist(), strict=True))
    if max(ends.values(), default=0) > 1:
        yield "Of candidates between the same two buses, a design builds one at most."
    for element in ("line", "trafo"):
        yield from _left_out(net, problem, element)


def _left_out(net: pandapowerNet, problem: Problem, element: str) -> Iterator[str]:
    table, new, arcs = net[element], candidates(net, element), problem.arcs
    old = table.index[table.in_service.astype(bool)]
    kinds = zip(arcs.rows, arcs.is_trafo == (element == "trafo"), strict=True)
    offered = [index for rows, is_of_kind in kinds if is_of_kind for index in rows]
    for reason, indices in {
        "Out of service and no candidate, so left out": table.index.difference(old.union(new)),
        "Left out, as they would feed a bus that has a feed already or is out of service": (
            new.difference(offered)
        ),
        "A design upgrades nothing that exists, though plan_expansion could": (
            old.intersection(CATALOGUE.read(net, element).index)
        ),
        "The upkeep of what exists is the same in every design, and is not counted": (
            old.intersection(UPKEEP.read(net, element).loc[lambda x: x > 0].index)
        ),
    }.items():
        if len(indices):
            yield f"{reason}: {element} {listed(list(indices))}."


def broken_today(net: pandapowerNet, problem: Problem, limits: Limits) -> str:
    """A further paragraph for an error, if the existing net fails with nothing added."""
    if not as_it_stands(problem).violating:
        return ""
    found = validate_nets(snapshot_nets(net, problem, Design({})), limits).violations
    if (found := found[found.kind != "unsupplied"]).empty:
        return ""
    return (
        "\nThe existing net breaks its limits with nothing added, which plan_expansion can "
        f"mend:\n{describe_violations(found)}"
    )
