"""Plans for unbalanced feeders, against enumeration in a plain OpenDSS or in `runpp_3ph`."""

from itertools import product

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from tests.feeders.by_opendss import HEAD, TAIL, holds

pytestmark = pytest.mark.filterwarnings("ignore::pp_planning.PlanningWarning")

THICK = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.35, "c_nf_per_km": 10.0, "max_i_ka": 0.6}
PER_KM, MOVE = 9000, 2500


def offer(net):
    pp.create_std_type(net, THICK, "thick")
    ppl.create_line_option(net, "wires", "thick", PER_KM, lifetime_years=1000)
    ppl.allow_upgrade(net, "line", net.line.index, "wires")


def script(km, kw, phases, is_new=(False,) * 4):
    """A trunk of two lines, a lateral at the end of each, and a load at the trunk's end.

    The new type has three times the impedance in the zero sequence.
    """
    three = "r1=.12 x1=.35 r0=.36 x0=1.05 c1=10 c0=10 normamps=600"
    one = f"phases=1 rmatrix=[0.2] xmatrix=[{0.35 * 5 / 3}] cmatrix=[10] normamps=600"
    first, second, load = phases
    ends = ["s a", "a b", f"a.{first} c.{first}", f"b.{second} d.{second}"]
    lines = [
        "New Line.l{} bus1={} bus2={} ".format(n, *ends[n].split())
        + ([three, one][n > 1] if is_new[n] else f"linecode={['three', 'one'][n > 1]}")
        + f" length={km[n]} units=km"
        for n in range(4)
    ]
    places = f"c.{first}", f"d.{second}", f"b.{load}"
    loads = [
        f"New Load.x{n} bus1={x} phases=1 kv=7.2 kw={kw[n]} pf=0.95 vminpu=0.6"
        for n, x in enumerate(places)
    ]
    return "\n".join([HEAD.rpartition("New Line.trunk")[0], *lines, *loads, TAIL])


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
def test_the_cheapest_of_all_new_lines_and_moves(convert, seed, tmp_path):
    rng = np.random.default_rng(seed)
    km, kw = rng.uniform(0.5, 4, 4).round(1), rng.integers(350, 950, 3)
    phases = (1, *rng.integers(1, 3, 2))
    costs = [
        (
            PER_KM * np.dot(new, km * [1, 1, 1 / 3, 1 / 3]) + MOVE * np.not_equal(x, phases).sum(),
            x,
            new,
        )
        for x in product((1, 2, 3), repeat=3)
        for new in product((False, True), repeat=4)
    ]
    least = next(cost for cost, *plan in sorted(costs) if holds(script(km, kw, *plan), low=0.97))
    net = convert("", script(km, kw, phases), "")
    offer(net)
    ppl.allow_phase_move(net, "line", [2, 3], MOVE)
    ppl.allow_phase_move(net, "load", 2, MOVE)
    plan = ppl.plan_expansion(net, min_vm_pu=0.97)
    assert plan.investments.cost.sum() == pytest.approx(least) and least > 0
    assert holds(f'Compile "{ppl.networks.to_opendss(plan.to_net(), tmp_path)}"', low=0.97)


def test_a_lateral_gets_three_phases_for_a_load_that_needs_them(convert):
    net = convert("New Line.spur bus1=a.2 bus2=b.2 linecode=one length=2")
    pp.create_load(net, 2, 0.3, ppl_phases="abc")
    offer(net)
    plan = ppl.plan_expansion(net)
    (row,) = plan.investments.itertuples()
    assert (row.index, row.action, row.cost) == (1, "replace, on three phases", 2 * PER_KM)
    assert row.reason == "bus 2 lacks a phase"
    judged = ppl.evaluate_plan(net, plan.investments)
    assert judged.validation.ok and judged.total_cost == pytest.approx(plan.total_cost)
    plan.apply(net)
    assert net.line.ppl_phases[1] == "abc" and ppl.validate(net).ok


def test_no_three_phase_load_is_fed_through_a_single_phase_tie(convert):
    net = convert(
        "New Line.long bus1=a bus2=b linecode=three length=9\n"
        "New Line.tie bus1=s.1 bus2=b.1 linecode=one length=0.1\nOpen Line.tie 1\n"
        "New Load.x bus1=b kv=12.47 kw=300 conn=delta"
    )
    assert ppl.plan_reconfiguration(net, "all").switching.empty


def test_a_move_can_be_forbidden_and_is_shown(convert, tmp_path):
    net = convert("", script([3, 3, 1, 1], [500, 500, 400], (1, 1, 1)), "")
    ppl.allow_reinforcement(net)
    ppl.set_settings(net, min_vm_pu=0.97)
    plan = ppl.plan_expansion(net)
    assert set(plan.investments.action) == {"move"} and "phase move" in repr(plan)
    assert plan.investments.length_km.isna().all()
    legends = [
        x.get_legend() for x in ppl.load_plan(plan.save(tmp_path)).plot("voltage_profile").axes
    ]
    assert [x.get_text() for x in legends[-1].get_texts()] == ["phase a", "phase b", "phase c"]
    ppl.forbid_purchase(net, plan, 1)
    other = ppl.plan_expansion(net)
    moved = [
        set(x.investments[["element", "index"]].itertuples(index=False)) for x in (plan, other)
    ]
    assert other.total_cost >= plan.total_cost and not moved[0] <= moved[1]


def test_the_cheapest_moves_of_unequal_loads_in_runpp_3ph():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 1.6, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 0.15, 0.4, 0.08, 200, 0.2, **zero)
    kw, prices = [9, 7, 6], [400, 300, 200]
    for bus, power in zip([1, 2, 2], kw, strict=True):
        pp.create_asymmetric_load(net, bus, p_a_mw=power / 1e3)
    ppl.allow_phase_move(net, "asymmetric_load", [0, 1, 2], prices)
    plan = ppl.plan_expansion(net, min_vm_pu=0.96)

    def fits(phases):
        net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = (
            np.eye(3)[list(phases)] * np.c_[kw] / 1e3
        )
        pp.runpp_3ph(net, numba=False)
        return net.res_bus_3ph.filter(like="vm_").min(axis=None) >= 0.96

    costs = sorted((np.not_equal(x, 0) @ prices, x) for x in product(range(3), repeat=3))
    assert plan.investments.cost.sum() == next(cost for cost, x in costs if fits(x)) > 0


def test_a_plan_outlasts_an_outage_on_each_phase(convert):
    net = convert(
        "New Line.left bus1=s bus2=b linecode=three length=1\n"
        "New Line.tie bus1=a bus2=b linecode=three length=1\nOpen Line.tie 1\n"
        "New Load.x bus1=a.1 phases=1 kv=7.2 kw=500 pf=1\n"
        "New Load.y bus1=b.1 phases=1 kv=7.2 kw=500 pf=1"
    )
    net.line.loc[1, "max_i_ka"] = 0.1  # It carries 68 A, and twice that for both.
    offer(net)
    ppl.allow_phase_move(net, "load", [0, 1], MOVE)
    ppl.set_outage_rule(net, max_unrestored_mw=0)
    plan = ppl.plan_expansion(net, switchable="all", reconfigure=False)
    assert plan.investments.cost.sum() <= PER_KM
    plan.apply(net)
    assert ppl.check_outages(net, switchable="all").ok


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee37", "ieee123"])
def test_a_bundled_feeder_gets_a_plan_for_half_as_much_again(name, tmp_path):
    def stop(progress):
        if progress.best_cost is not None:
            raise KeyboardInterrupt

    net = ppl.load_study(name)
    net.load["scaling"] = 1.5
    ppl.allow_reinforcement(net)
    plan = ppl.plan_expansion(net, progress=stop)
    assert holds(f'Compile "{ppl.networks.to_opendss(plan.to_net(), tmp_path)}"')
