"""Hosting capacity: plain `runpp` must pass at it, and fail 0.1 % above it."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_planning as ppl
from pp_planning.hosting import search
from pp_planning.validation import steps
from tests.product.feeder import feeder

from .test_year import FEEDER

LIMITS = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}


@pytest.fixture
def net():
    return copy.deepcopy(FEEDER)


def broken(net, bus, create, p_mw, q_per_p, apart=False, **options):
    """``apart`` keeps the new element from the voltage dependence of the bus's loads."""
    net = copy.deepcopy(net)
    if apart:
        pp.create_switch(net, bus, bus := pp.create_bus(net, 20, index=99), "b", z_ohm=1e-4)
    create(net, bus, p_mw, p_mw * q_per_p)
    pp.runpp(net, numba=False, **options)
    flags = {
        ("undervoltage", "bus"): net.res_bus.vm_pu < 0.95,
        ("overvoltage", "bus"): net.res_bus.vm_pu > 1.05,
        **{("overload", x): net[f"res_{x}"].loading_percent > 100 for x in ("line", "trafo")},
    }
    return {(*key, index) for key, x in flags.items() for index in x.index[x] if index != 99}


def assert_is_the_most(net, table, create=pp.create_sgen, q_per_p=0.0, **options):
    for bus, row in table.iterrows():
        assert broken(net, bus, create, row.p_mw, q_per_p, **options) == set()
        above = broken(net, bus, create, row.p_mw * 1.001, q_per_p, **options)
        assert (row.kind, row.element, row["index"]) in above


@pytest.mark.parametrize(
    ("element", "power_factor", "q_per_p"),
    [("sgen", 1, 0), ("sgen", 0.8, -0.75), ("load", 0.8, 0.75)],
)
def test_against_runpp(net, element, power_factor, q_per_p):
    table = ppl.hosting_capacity(net, None, element, power_factor, **LIMITS)
    assert table.p_mw[0] == np.inf
    assert_is_the_most(net, table.loc[[1, 3]], getattr(pp, f"create_{element}"), q_per_p)


@pytest.mark.parametrize(
    ("create", "element"), [(pp.create_load, "load"), (pp.create_sgen, "sgen")]
)
def test_beside_loads_that_depend_on_voltage(net, create, element):
    """Bus 2 has two such loads. Bus 3 has one, and is joined to the bare buses 8 and 5."""
    pp.create_loads(net, [2, 3], 0.2, 0.1)
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = 100.0, 60.0
    for bus in 8, 5:
        pp.create_switch(net, 3, pp.create_bus(net, 20, index=bus), "b")
    table = ppl.hosting_capacity(net, [2, 3, 5, 8], element, **LIMITS)
    for bus, row in table.iterrows():
        within, above = (
            {x for apart in (False, True) for x in broken(net, bus, create, p_mw, 0, apart)}
            for p_mw in (row.p_mw, row.p_mw * 1.001)
        )
        assert not within and (row.kind, row.element, row["index"]) in above


def test_under_a_controller(net):
    DiscreteTapControl(net, 0, 1.02, 1.04)
    table = ppl.hosting_capacity(net, 3, run_control=True, **LIMITS)
    assert_is_the_most(net, table, run_control=True)


@pytest.mark.parametrize("element", ["sgen", "load"])
def test_where_only_runpp_solves_the_net(net, element, monkeypatch):
    monkeypatch.setattr(search, "_LEAST_MW", 5.0)
    monkeypatch.setattr(search, "_RELATIVE_PRECISION", 0.02)
    net.load["const_z_p_percent"] = 100.0
    expected = ppl.hosting_capacity(net, [2], element, **LIMITS)
    pp.set_user_pf_options(net, distributed_slack=True)
    table = ppl.hosting_capacity(net, [2], element, **LIMITS)
    pd.testing.assert_frame_equal(table, expected, rtol=0.02)  # The precision of both.


def test_a_bus_at_which_runpp_fails_takes_nothing_from_the_others(monkeypatch):
    """The batch gives up below 2,000 and 1,100 MW. `runpp` goes on until a voltage is too low."""
    monkeypatch.setattr(steps, "_MOST_FUTILE_RETRIES", 1)
    monkeypatch.setattr(search, "_RELATIVE_PRECISION", 0.02)
    net = pn.case14()
    for element in "gen", "ext_grid":
        net[element][["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.nan
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.12
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1000.0
    for bus, p_mw in ppl.hosting_capacity(net, [1, 4]).p_mw.items():
        for factor, holds in (1.0, True), (1.02, False):
            pp.create_sgen(more := copy.deepcopy(net), bus, factor * p_mw)
            pp.runpp(more, numba=False, max_iteration=50)
            assert (more.res_bus.vm_pu.min() >= 0.9) == holds


def test_a_year_gives_the_least_of_its_steps(net, monkeypatch):
    rng = np.random.default_rng(1)
    profiles = {
        ("load", "p_mw"): pd.DataFrame({7: rng.uniform(0, 8, 200)}),
        ("sgen", "p_mw"): pd.DataFrame(rng.uniform(0, 3, (200, 2))),
    }
    every_step = ppl.hosting_capacity(net, [1, 2, 3], profiles=profiles, **LIMITS)
    monkeypatch.setattr(search, "_MOST_PAIRS", 0)
    table = ppl.hosting_capacity(net, [1, 2, 3], profiles=profiles, **LIMITS)
    pd.testing.assert_frame_equal(table, every_step, rtol=2e-4)
    for (element, column), values in profiles.items():
        net[element][column] = values.loc[table.level[3]]
    assert_is_the_most(net, table.loc[[3]])


def test_a_broken_limit_and_what_a_plan_gains():
    net = feeder()
    pp.create_bus(net, 20, index=99)
    before = ppl.hosting_capacity(net, [3, 99], "load")
    assert before.already_broken.all() and (before.p_mw < 1e-3).all()
    assert list(before.kind) == ["overload", "unsupplied"]
    assert (before["index"][3], before.stage[3], before.level[3]) == (5, 2035, "Winter Peak")
    plan = ppl.plan_expansion(feeder(), time_limit_s=10)
    after = ppl.hosting_capacity(plan, 3, "load", **LIMITS)
    assert_is_the_most(plan.to_net(2030, "Winter Peak"), after, pp.create_load)
    assert after.stage[3] == 2030  # The cable is replaced only in 2035.


@pytest.mark.parametrize("wrong", [{"buses": [9]}, {"element": "gen"}, {"power_factor": 0}])
def test_bad_arguments(wrong):
    with pytest.raises(ppl.InputError, match=r"no such bus|element|power_factor"):
        ppl.hosting_capacity(FEEDER, **wrong)


def test_a_plan_brings_its_time_steps_and_its_controllers():
    """The plan's worst steps are those of the heavy feeder, but the light one has its own."""
    net = pp.create_empty_network()
    grid, busbar, heavy, light = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20))
    pp.create_ext_grid(net, grid)
    DiscreteTapControl(
        net, pp.create_transformer(net, grid, busbar, "63 MVA 110/20 kV"), 1.01, 1.03
    )
    pp.create_lines(net, [busbar] * 2, [heavy, light], 9, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [heavy, light], 1.0)
    p_mw = pd.DataFrame({0: np.linspace(2, 6, 60), 1: 0.5 + 0.3 * (np.arange(60) == 30)})
    plan = ppl.plan_expansion(net, profiles={("load", "p_mw"): p_mw}, run_control=True, **LIMITS)
    table = ppl.hosting_capacity(plan, light, "load")
    step = plan.to_net()
    step.load["p_mw"] = p_mw.loc[30]
    assert_is_the_most(step, table, pp.create_load, run_control=True)
