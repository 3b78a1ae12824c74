"""Bad input, and schedules from elsewhere."""

import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_planning as ppl
from tests.dispatch.small_nets import one_bus, with_battery, with_gas


def places(error):
    return {(fault.table, fault.column) for fault in error.value.faults}


def test_all_faults_come_at_once():
    net = with_battery(one_bus(), soc_percent=120.0)
    net.gen["min_p_mw"] = 90.0
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 5.0], [10, 20, 1.0]])
    pp.create_poly_cost(net, 9, "sgen", 1.0)
    pp.create_svc(net, 0, 1, -10, 1.0, 140)
    ppl.create_fuel_contract(net, "gas", 1.0, min_take=5.0, max_take=4.0)
    ppl.create_heat_rate_curve(net, "gen", 0, "oil", h1=1.0)
    ppl.create_pollutant(net, "NOx")
    ppl.set_level_limits(net, "gen", 0, "noon", max_p_mw=1.0)
    with pytest.raises(ppl.InputError) as error:
        ppl.plan_dispatch(net, 0.5, "paid", "magic", solver="highs", stage=3, max_emission_t=1)
    arguments = ("weight", "method", "stage", "max_emission_t")
    assert places(error) == {
        *(("arguments", name) for name in arguments),
        ("settings", "solver"),
        ("settings", "contract"),
        ("storage", "soc_percent"),
        ("gen", "min_p_mw"),
        ("gen", "ppl_fuel_contract"),
        ("gen", "ppl_max_p_mw_level_noon"),
        ("pwl_cost", "points"),
        ("poly_cost", "element"),
        ("svc", None),
        ("ppl_fuel_contract", "name"),
        ("ppl_fuel_contract", "min_take"),
        ("ppl_pollutant", "name"),
    }


@pytest.mark.parametrize("points", [1, 0.5, "many", [], [0.5, 2.0]])
def test_bad_front_points(points):
    net = one_bus()
    ppl.create_emission_curve(net, "gen", 0, "NOx", e1=1.0)
    with pytest.raises(ppl.InputError, match="front_points"):
        ppl.plan_dispatch(net, front="weights", front_points=points)


def test_what_has_no_effect_is_noted():
    net = one_bus()
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 30.0), "sgen", 99.0)
    ppl.create_emission_curve(net, "sgen", 0, "NOx", e1=0.1)
    plan = ppl.plan_dispatch(net)
    assert (plan.total_cost, plan.NOx_t) == approx((0.0, 3.0), abs=1e-3)
    assert "Without a cost, and so free: gen 0." in plan.notes
    assert any(note.startswith("Not controllable") and "sgen 0" in note for note in plan.notes)


def test_no_time_is_an_error():
    with pytest.raises(ppl.PlanningError, match="time limit"):
        ppl.plan_dispatch(one_bus(), time_limit_s=1e-9)


def table(*rows):
    return pd.DataFrame(rows, columns=["level", "element", "index", "p_mw"])


def test_outside_schedule_is_held_to_every_limit():
    net = with_battery(with_gas(one_bus([100.0, 100.0]), 1.0, max_take=500.0))
    ppl.set_ramp_limit(net, "gen", 0, 30.0)
    ppl.create_emission_curve(net, "gen", 0, "NOx", e1=0.1)
    schedule = table(
        ("t0", "gen", 0, 10.0),
        ("t1", "gen", 0, 90.0),
        ("t0", "storage", 0, 0.0),
        ("t1", "storage", 0, -5.0),
        ("t0", "ext_grid", 0, 88.0),
    )
    plan = ppl.check_dispatch(net, schedule, max_emission_t=8.0)
    found = plan.validation.violations.set_index("kind")
    assert found["value"].to_dict() == approx(
        {
            "imbalance": 90,
            "active_power": 90,
            "ramp": 80,
            "state_of_charge": -5,
            "max_take": 1000,
            "emission_cap": 10,
        }
    )
    assert plan.total_cost == approx(1000 + (88 + 5) * 50)
    assert plan.balanced_cost == approx(1000 + (90 + 5) * 50)


def test_faulty_outside_schedule():
    schedule = table(("t0", "gen", 0, 1.0), ("t9", "gen", 0, 1.0), ("t1", "sgen", 4, 1.0))
    with pytest.raises(ppl.InputError) as error:
        ppl.check_dispatch(one_bus([100.0, 100.0]), schedule)
    assert places(error) == {("schedule", "level"), ("schedule", "index"), ("schedule", "p_mw")}
