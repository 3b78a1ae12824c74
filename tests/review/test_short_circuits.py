"""Short-circuit limits, against enumeration under `calc_sc`."""

import copy
from itertools import product

import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

import pp_planning as ppl

from ..expansion.enumeration import holds_limits
from ..expansion.feeders import PRICES, Study, feeder


def with_fault_data(loads_mw):
    net = feeder([0, 1], [6.0, 4.0], loads_mw)
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=400, s_sc_min_mva=300, rx_max=0.1, rx_min=0.1)
    net.line["endtemp_degree"] = 80.0
    return net


def least_spending(net, bus, case, limit_ka):
    net, costs = copy.deepcopy(net), []
    for types in product(["thin", *PRICES], repeat=2):
        for line, name in enumerate(types):
            pp.change_std_type(net, line, name)
        if holds_limits(net):
            calc_sc(net, case=case)
            if (net.res_bus_sc.ikss_ka[bus] >= limit_ka) == (case == "min"):
                costs.append(net.line.length_km @ [PRICES.get(x, 0) for x in types])
    return min(costs)


@pytest.mark.parametrize(
    ("loads_mw", "bus", "case", "limit_ka"),
    [([0.2, 0.2], 2, "min", 1.7), ([0.2, 2.4], 1, "max", 4.0)],
)
def test_the_cheapest_plan_within_a_limit(loads_mw, bus, case, limit_ka):
    plain = with_fault_data(loads_mw)
    plain.line["length_km"] = [4.0, 6.0] if case == "max" else [6.0, 4.0]
    net = Study(plain, [0, 1]).planning_net()
    free = ppl.plan_expansion(net)
    ppl.set_short_circuit_limit(net, bus, **{f"{case}_ikss_ka": limit_ka})
    assert ppl.evaluate_plan(net, free).validation.violations.kind.str.endswith("ikss").all()
    plan = ppl.plan_expansion(net)
    assert plan.investments.cost.sum() == pytest.approx(least_spending(plain, bus, case, limit_ka))
    assert plan.total_cost > free.total_cost and "short-circuit" in plan.validation.covers
    calc_sc(after := plan.to_net(), case=case)
    assert plan.short_circuits.ikss_ka[0] == pytest.approx(after.res_bus_sc.ikss_ka[bus])


def test_validate_heeds_the_limit_and_names_missing_data():
    ppl.set_short_circuit_limit(net := with_fault_data([0.2, 0.2]), [0, 2], 10.0, 1.7)
    found = ppl.validate(net).violations
    assert set(zip(found.kind, found["index"], strict=True)) == {
        ("above_max_ikss", 0),
        ("below_min_ikss", 2),
    }
    net.line.loc[1, "endtemp_degree"] = None
    pp.create_sgen(net, 1, 0.1)
    with pytest.raises(
        ppl.InputError, match=r"(?s)sgen, sn_mva.*sgen, k.*line, endtemp_degree: is missing for 1"
    ):
        ppl.validate(net)
