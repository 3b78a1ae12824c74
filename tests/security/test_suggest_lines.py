import math

import pytest

import pp_planning as ppl
from pp_planning.validation.isolation import isolate_all
from pp_planning.validation.wiring import Wiring

from .rings import feeders


def two_stubs():
    net = feeders([[1, 1, 1], [1, 1, 1]], ties=[])
    ppl.create_line_option(net, "cables", "NA2XS2Y 1x185 RM/25 12/20 kV", 80_000)
    return net


def test_the_suggestions_are_open_candidates_that_give_every_load_a_route():
    net = two_stubs()
    lines = ppl.suggest_lines(net, "cables", max_km=6, detour=1.25)
    new = net.line.loc[lines]
    routes = {frozenset((x.from_bus, x.to_bus)): x.length_km for x in new.itertuples()}
    assert routes[frozenset((3, 6))] == pytest.approx(1.25)
    assert routes[frozenset((0, 5))] == pytest.approx(1.25 * math.hypot(4, 1))
    assert len(lines) <= 5 and new.ppl_candidate.all() and new.length_km.max() <= 6
    switches = net.switch[net.switch.element.isin(lines)]
    assert len(switches) == 2 * len(lines) and not switches.closed.any()
    assert (switches.type == "CB").equals(switches.bus == 0)
    assert isolate_all(Wiring(net))["line", 0].dark == {1, 2, 3}
    net.line["in_service"], net.line["ppl_candidate"] = True, False
    assert not any(x.dark for x in isolate_all(Wiring(net)).values())


def test_nothing_is_suggested_twice_or_too_long():
    net = two_stubs()
    with pytest.warns(ppl.PlanningWarning, match="No new route of up to 1 km"):
        assert ppl.suggest_lines(net, "cables", 1) == []
    assert ppl.suggest_lines(net, "cables", 6)
    with pytest.warns(ppl.PlanningWarning):
        assert ppl.suggest_lines(net, "cables", 6) == []


def test_a_plan_builds_a_suggestion_where_that_mends_an_overload():
    net = two_stubs()
    net.load.loc[:2, "p_mw"] = 2.5
    lines = ppl.suggest_lines(net, "cables", 6)
    plan = ppl.plan_expansion(net, time_limit_s=20)
    assert plan.validation.ok and len(plan.investments) == 1
    assert plan.investments["index"].isin(lines).all()


def test_a_map_that_does_not_fit_the_lengths_is_scaled():
    net = two_stubs()
    net.line["length_km"] *= 10
    with pytest.warns(ppl.PlanningWarning, match="distances are multiplied"):
        lines = ppl.suggest_lines(net, "cables", 15)
    # The feeders are 1 km apart on the map, on which 120 km of line take 10 + √5 km.
    assert net.line.length_km[lines].min() == pytest.approx(120 / (10 + 5**0.5))


def test_bad_input_says_what_to_add():
    net = two_stubs()
    with pytest.raises(ppl.InputError, match="no line catalogue 'cable'"):
        ppl.suggest_lines(net, "cable", 5)
    net.bus["geo"] = None
    with pytest.raises(ppl.InputError, match="need positions"):
        ppl.suggest_lines(net, "cables", 5)
    assert len(net.line) == 6
