"""`validate` and the optimiser's power flow against plain pandapower, on nets with oddities."""

import copy
import os

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl

from .odd_nets import ODDITIES, odd_net

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")
SEEDS = range(int(os.environ.get("PPL_TEST_SEEDS", len(ODDITIES))))


def solved(net):
    net = copy.deepcopy(net)
    net.load["in_service"] = net.load.in_service.astype(bool)  # pandapower's numba takes no object.
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("seed", SEEDS)
def test_validate_gives_what_pandapower_gives(seed):
    net = odd_net(seed)
    right, found = solved(net), ppl.validate(net, max_loading_percent=60)
    assert found.voltages.vm_pu.to_numpy() == pytest.approx(right.res_bus.vm_pu, nan_ok=True)
    for element in ("line", "trafo", "trafo3w"):
        ours = found.loadings[found.loadings.element == element].set_index("index").loading_percent
        theirs = right[f"res_{element}"].loading_percent
        theirs = theirs[np.isfinite(theirs)]
        assert ours[theirs.index].to_numpy() == pytest.approx(theirs, abs=1e-5)
        overloads = found.violations.query(f"kind == 'overload' and element == '{element}'")
        assert set(overloads["index"]) >= set(theirs.index[theirs > 60.001])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_gives_what_pandapower_gives(seed):
    """A bound is given only if the two agree, and here it is the model's own cost of energy."""
    net = odd_net(seed)
    ppl.create_load_level(net, "all year", 1000, price_per_mwh=50)
    wide = {"min_vm_pu": 0.7, "max_vm_pu": 1.3, "max_loading_percent": 300}
    plan = ppl.plan_expansion(net, reconfigure=False, interest_rate=0.1, **wide)
    assert not [note for note in plan.notes if "differ" in note or "as it stands" in note]
    energy = solved(net).res_ext_grid.p_mw.sum() * 1000 * 50 / 0.1
    assert (plan.status, plan.lower_bound) == ("optimal", pytest.approx(energy, rel=1e-6))


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_an_odd_net_can_be_reinforced(seed):
    net = odd_net(seed)
    net.load["scaling"] *= 1.5
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, taps=True, gap=1, max_vm_pu=1.12, time_limit_s=30)
    assert not [note for note in plan.notes if "differ" in note]
    plan.apply(net)
    net = solved(net)
    assert net.res_bus.vm_pu.dropna().between(0.89999, 1.12001).all()
    loadings = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
    assert max(filter(np.isfinite, loadings)) < 100.001
