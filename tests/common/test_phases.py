"""Each phase, against plain `runpp_3ph`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_planning as ppl
from pp_planning.grid.arrays import Purchase
from pp_planning.grid.equipment import bought_row
from pp_planning.grid.tables import write_rows
from pp_planning.validation.phases import zero_sequence_faults
from pp_planning.validation.steps import StepFlow


def _street():
    net = pp.create_empty_network()
    mv, busbar, end = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
    pp.create_ext_grid(net, mv, s_sc_max_mva=200, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer(net, mv, busbar, "0.25 MVA 20/0.4 kV")
    zero = {"vk0_percent": 6, "vkr0_percent": 1.4, "mag0_percent": 100, "mag0_rx": 0}
    net.trafo = net.trafo.assign(**zero, si0_hv_partial=0.9, vector_group="Dyn")
    pp.create_line(net, busbar, end, 0.2, "NAYY 4x50 SE")
    net.line = net.line.assign(r0_ohm_per_km=2.5, x0_ohm_per_km=0.33, c0_nf_per_km=100)
    pp.create_asymmetric_load(net, end, 0.004, 0.032, 0.004)
    return net


STREET = _street()


@pytest.fixture
def net():
    return copy.deepcopy(STREET)


def test_one_phase_fails_where_the_mean_passes(net):
    assert ppl.validate(net, unbalanced=False).ok
    validation = ppl.validate(net)
    pp.runpp_3ph(net, numba=False)
    found = validation.violations.set_index("kind")
    assert found.value.to_dict() == pytest.approx(
        {
            "undervoltage": net.res_bus_3ph.vm_b_pu[2],
            "overload": net.res_line_3ph.loading_b_percent[0],
            "unbalance": net.res_bus_3ph.unbalance_percent[2],
        }
    )
    assert found.detail["overload"] == "phase b" and "on each phase," in validation.covers
    net.bus["max_unbalance_percent"] = 10.0
    assert "unbalance" not in set(ppl.validate(net, unbalanced=True).violations.kind)


def test_what_runpp_3ph_would_skip_counts(net):
    plain = copy.deepcopy(net)
    pp.create_load(plain, 2, 0.01 - 0.004, type="wye")
    pp.runpp_3ph(plain, numba=False)
    pp.create_storage(net, 2, 0.01, 1)
    pp.create_sgen(net, 2, 0.004, type="PV")
    pp.create_line(net, 1, 2, 0.2, "NAYY 4x50 SE", in_service=False)
    pp.create_switch(net, 1, 1, "l")
    pp.create_bus(net, 0.4, index=9)
    net.trafo.vector_group = "Dyn5"
    validation = ppl.validate(net, unbalanced=True)
    assert 9 not in set(validation.violations["index"])
    assert validation.summary.min_phase_vm_pu[0] == pytest.approx(plain.res_bus_3ph.vm_b_pu[2])


def test_a_year_is_checked_on_each_phase(net):
    profiles = {("asymmetric_load", f"p_{x}_mw"): pd.DataFrame({0: [0.015] * 60}) for x in "abc"}
    for x, p_mw in zip("abc", (0.0, 0.0, 0.035), strict=True):
        profiles["asymmetric_load", f"p_{x}_mw"].loc[40] = p_mw
    net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = 0.015
    validation = ppl.validate(net, profiles)
    assert list(validation.steps.step[~validation.steps.ok]) == [40]
    assert "phase c" in set(validation.violations.detail) and "on each phase" in validation.covers


def test_missing_data_is_named(net):
    net.line = net.line.drop(columns="x0_ohm_per_km")
    net.trafo.vector_group = "YNd5"
    with pytest.raises(ppl.InputError, match=r"line 0, x0_ohm_per_km(.|\n)*not 'YNd5'"):
        ppl.validate(net, unbalanced=True)


def test_bundled_equipment_works_in_runpp_3ph(net):
    ppl.allow_reinforcement(net)
    assert list(zero_sequence_faults(net)) == []
    for element, option in ("line", "NAYY 4x150 SE"), ("trafo", "0.4 MVA 20/0.4 kV"):
        purchase = Purchase(element, 0, option, "replace", 0, 40)
        write_rows(net, element, {0: bought_row(net, net[element].loc[0].to_dict(), purchase, 150)})
    pp.runpp_3ph(net, numba=False)
    assert 0.93 < net.res_bus_3ph.vm_b_pu[2] < 0.97
    del net.std_types["line"]["LV Al 240"]["r0_ohm_per_km"]
    assert [x.index for x in zero_sequence_faults(net)] == ["LV Al 240"]


@pytest.mark.parametrize("seed", range(6))
def test_the_batch_gives_what_runpp_3ph_gives(seed):
    rng, net = np.random.default_rng(seed), copy.deepcopy(STREET)
    net.sn_mva = [1.0, 20.0][seed % 2]
    net.trafo["vector_group"] = ["Dyn", "YNyn", "Yzn"][seed % 3]
    net.trafo["tap_side"] = ["hv", "lv"][seed // 3]
    pp.create_asymmetric_sgen(net, 1, 0.01, 0, 0.004, type="delta")
    pp.create_load(net, 2, 0.01, 0.004, type="delta")
    pp.create_shunt(net, 2, -0.005)
    pp.create_motor(net, 1, 0.01, 0.9)
    pp.create_switch(net, 1, 0, "l", in_ka=0.1)
    pp.create_switch(net, 2, bus := pp.create_bus(net, 0.4), "b", in_ka=0.1)
    pp.create_asymmetric_load(net, bus, p_c_mw=0.004)
    DiscreteTapControl(net, 0, 1.01, 1.045)
    profiles = {
        ("asymmetric_load", f"p_{x}_mw"): pd.DataFrame({0: rng.uniform(0, 0.03, 2)}) for x in "abc"
    }
    batch, plain = (
        next(
            StepFlow(net, profiles, run_control=True, unbalanced=True, in_batches=x).chunks()
        ).flows
        for x in (True, False)
    )
    assert batch.voltage.size and plain.converged.all()
    for name, tolerance in {
        "vm_pu": 2e-6,
        "vm_high_pu": 2e-6,
        "loading_percent": 1e-2,
        "rated": 0.05,
    }.items():
        assert getattr(batch, name) == pytest.approx(getattr(plain, name), abs=tolerance), name
