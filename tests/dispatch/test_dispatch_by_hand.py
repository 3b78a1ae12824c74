"""Contracts, emissions, ramps and storage on one bus, where the answer is arithmetic."""

import math

import pandapower as pp
import pytest
from pytest import approx

import pp_planning as ppl
from tests.dispatch.small_nets import one_bus, power, with_battery, with_gas


@pytest.mark.parametrize(
    ("price", "contract", "p_mw", "bill", "shadow_price"),
    [
        # Gas at 60 per MWh is dearer than the grid, but what is paid for is free to burn.
        (6.0, "billed", 30, 6 * 300 + 70 * 50, 1.0),
        (6.0, "enforced", 30, 6 * 300 + 70 * 50, 1.0),
        (6.0, "ignored", 0, 6 * 300 + 100 * 50, 0.0),
        # At 40 per MWh it is cheaper, and only enforcing holds it back.
        (4.0, "billed", 80, 4 * 800 + 20 * 50, 0.0),
        (4.0, "enforced", 30, 4 * 300 + 70 * 50, -1.0),
    ],
)
def test_contract_modes(price, contract, p_mw, bill, shadow_price):
    plan = ppl.plan_dispatch(with_gas(one_bus(), price, min_take=300.0), contract=contract)
    assert power(plan, "gen") == approx([p_mw], abs=1e-4)
    assert plan.total_cost == approx(bill)
    assert plan.contracts.shadow_price.item() == approx(shadow_price, abs=1e-5)


@pytest.mark.parametrize("contract", ["billed", "enforced", "ignored"])
def test_take_beyond_the_units_is_refused(contract):
    net = with_gas(one_bus(), 6.0, min_take=1000.0)
    with pytest.raises(ppl.InfeasibleError, match=r"1,000, .* at most 800\. Lower min_") as error:
        ppl.plan_dispatch(net, contract=contract)
    assert error.value.proved


@pytest.mark.parametrize("contract", ["billed", "enforced", "ignored"])
def test_take_beyond_the_demand_is_refused_with_figures(contract):
    with pytest.raises(ppl.InfeasibleError, match="contract gas") as error:
        ppl.plan_dispatch(with_gas(one_bus([50.0]), 6.0, min_take=700.0), contract=contract)
    assert error.value.violations[["value", "limit"]].to_numpy().tolist() == [approx([500, 700])]
    assert not error.value.proved


def test_take_that_a_cap_leaves_unburnt_is_paid_for():
    net = with_gas(one_bus(), 6.0, min_take=700.0)
    ppl.create_emission_curve(net, "gen", 0, "NOx", e1=0.1)
    plan = ppl.plan_dispatch(net, max_emission_t=5.0)
    assert plan.costs["fuel_not_burnt"] == approx(6 * 200, rel=1e-5)
    assert plan.gas_shadow_price == approx(6.0)


def test_take_that_needs_every_mw_is_not_refused():
    plan = ppl.plan_dispatch(with_gas(one_bus(), 6.0, min_take=800.0), contract="ignored")
    assert plan.total_cost == approx(6 * 800 + 100 * 50)


def test_load_beyond_capacity():
    with pytest.raises(ppl.InfeasibleError, match=r"level t1: the demand is 300 MW.*280 MW"):
        ppl.plan_dispatch(one_bus([100.0, 300.0]))


def test_two_contracts_and_a_maximum_over_unequal_periods():
    net = with_gas(one_bus([100.0, 100.0], hours=[1.0, 3.0]), 4.0, max_take=1000.0)
    ppl.create_fuel_contract(net, "coal", 7.0, min_take=200.0)
    pp.create_sgen(net, 0, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=50.0)
    ppl.create_heat_rate_curve(net, "sgen", 0, "coal", h1=10.0)
    plan = ppl.plan_dispatch(net)
    assert list(plan.contracts.burnt) == approx([1000, 200])
    assert list(plan.contracts.shadow_price) == approx([-1.0, 2.0], abs=1e-5)
    assert plan.total_cost == approx(4000 + 1400 + (400 - 100 - 20) * 50)
    assert list(plan.prices.price_per_mwh) == approx([50, 50])


def test_piecewise_cost_stops_at_the_kink():
    net = one_bus()
    pp.create_pwl_cost(net, 0, "gen", [[0, 35, 20.0], [35, 80, 70.0]])
    assert ppl.plan_dispatch(net).total_cost == approx(35 * 20 + 65 * 50)


def test_exponential_emission_and_two_pollutants():
    net = one_bus()
    pp.create_poly_cost(net, 0, "gen", 20.0)
    ppl.create_emission_curve(net, "gen", 0, "SO2", exp_factor=0.1, exp_rate=0.05)
    ppl.create_emission_curve(net, "ext_grid", 0, "CO2", e1=0.5)
    ppl.create_pollutant(net, "CO2", cost_per_t=20.0)
    plan = ppl.plan_dispatch(net, weight=0.5)
    # The margins meet: 20 + 1000 · 0.005 · exp(0.05 P) = 50 + 20 · 0.5.
    p_mw = math.log(8) / 0.05
    assert power(plan, "gen") == approx([p_mw])
    assert (plan.SO2_t, plan.CO2_t) == approx((0.8, 0.5 * (100 - p_mw)))
    capped = ppl.plan_dispatch(net, max_emission_t={"SO2": 0.1 * math.e})
    assert power(capped, "gen") == approx([20.0])


def test_front_by_caps_marks_a_cap_that_cannot_be_met():
    net = one_bus()
    pp.create_poly_cost(net, 0, "gen", 20.0)
    ppl.create_emission_curve(net, "gen", 0, "NOx", e0=1.0, e1=0.1)
    plan = ppl.plan_dispatch(net, front="caps", front_points=3)
    assert list(plan.front.max_t) == approx([1, 5, 9], abs=1e-4)
    assert list(plan.front.total_cost) == approx([5000, 3800, 2600])
    middle = plan.front_schedules.query("point == 1 and element == 'gen'")
    assert middle.p_mw.item() == approx(40.0)
    plan = ppl.plan_dispatch(net, front="caps", front_points=[3.0, 0.5])
    assert list(plan.front.valid) == [False, True]
    assert any("NOx comes to 1" in note for note in plan.notes)


def test_ramps_count_from_middle_to_middle():
    net = one_bus([100.0, 100.0, 10.0], hours=[1.0, 1.0, 3.0])
    pp.create_poly_cost(net, 0, "gen", 20.0)
    ppl.set_ramp_limit(net, "gen", 0, 25.0, 15.0, initial_p_mw=5.0)
    assert power(ppl.plan_dispatch(net), "gen") == approx([30, 40, 10])


def test_storage_shifts_cheap_energy_with_its_losses():
    net = with_battery(one_bus([40.0, 120.0], hours=2.0))
    pp.create_poly_cost(net, 0, "gen", 20.0)
    ppl.set_storage_cycle(net, 0, charge_efficiency=0.9, discharge_efficiency=0.8)
    plan = ppl.plan_dispatch(net)
    assert power(plan, "storage") == approx([30 / 0.9 / 2, -30 * 0.8 / 2])
    assert list(plan.storage.soc_percent) == approx([100, 0], abs=1e-4)
    assert plan.plot().axes[1].get_ylabel() == "MWh stored"


@pytest.mark.parametrize(("final", "given_mwh"), [(None, 0.0), (20.0, 9.0)])
def test_storage_ends_as_it_began_unless_told(final, given_mwh):
    net = with_battery(one_bus([100.0, 100.0]), soc_percent=50.0)
    ppl.set_storage_cycle(net, 0, final_soc_percent=final)
    assert -sum(power(ppl.plan_dispatch(net), "storage")) == approx(given_mwh, abs=1e-4)


def test_full_storage_cannot_waste_power_that_pays():
    net = with_battery(one_bus([50.0, 50.0], grid_price=-10.0), soc_percent=100.0)
    ppl.set_storage_cycle(net, 0, 0.5, 0.5)
    plan = ppl.plan_dispatch(net)
    first, second = power(plan, "storage")
    assert first <= 1e-4
    assert first / 0.5 + second * 0.5 == approx(0.0, abs=1e-3)


def test_levels_set_prices_and_what_is_available():
    net = one_bus(grid_price=0.0)
    ppl.create_load_levels(net, ["a", "b"], 1.0, sgen_scaling=[0.5, 0.0], price_per_mwh=[10, 90])
    pp.create_poly_cost(net, 0, "gen", 20.0)
    pp.create_sgen(net, 0, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=40.0)
    ppl.set_level_limits(net, "gen", 0, "b", max_p_mw=60.0)
    plan = ppl.plan_dispatch(net)
    assert power(plan, "sgen") == approx([20, 0], abs=1e-5)
    assert plan.total_cost == approx(80 * 10 + 60 * 20 + 40 * 90)
    plan.apply(net)
    assert net.sgen.ppl_p_mw_level_a.item() * 0.5 == approx(20.0)
    assert net.gen.ppl_p_mw_level_b.item() == approx(60.0)


def test_cost_without_a_floor_is_explained():
    net = one_bus()
    net.ext_grid["min_p_mw"] = net.gen["max_p_mw"] = float("nan")
    with pytest.raises(ppl.PlanningError, match="power limits"):
        ppl.plan_dispatch(net)
