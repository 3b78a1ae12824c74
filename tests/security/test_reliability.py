import pytest

import pp_planning as ppl
from pp_planning.inputs.limits import Limits
from pp_planning.validation.reliability import reliability_of

from .rings import feeders


@pytest.mark.parametrize(
    ("cables", "replaced", "published"),
    [
        (False, False, (0.248, 3.61, 14.55, 37.746)),
        (True, False, (0.159, 5.02, 31.65, 54.655)),
        (False, True, (0.248, 0.77, 3.08, 8.844)),
        (True, True, (0.159, 2.17, 13.69, 25.753)),
    ],
)
def test_rbts2_gives_the_published_rows(cables, replaced, published):
    found = ppl.reliability(ppl.networks.rbts2(cables, replaced), switching_h=3 if cables else 1)
    figures = found.saifi, found.saidi_h, found.caidi_h, found.ens_mwh
    assert tuple(map(round, figures, (3, 2, 2, 3))) == published
    assert found.feeders.customers.to_dict() == {1: 652, 12: 2, 16: 632, 26: 622}
    assert found.faults.saidi_h.sum() == pytest.approx(found.saidi_h)


def weak_ring():
    """Only line 0 fails, once a year. The other feeder has room for load 1, but not for both."""
    net = feeders([[3, 2], [3]], ties=[(2, 3)])
    ppl.set_failure_rate(net, "line", net.line.index, [0.5, 0, 0, 0], 10)
    return net


def test_load_that_the_limits_do_not_allow_waits_for_the_repair():
    net = weak_ring()
    found = ppl.reliability(net)
    assert list(found.loads.interruptions) == [1, 1, 0]
    assert list(found.loads.outage_h) == [10, 1, 0]
    assert found.ens_mwh == 3 * 10 + 2 * 1
    quick = reliability_of([(net, 8760)], 1.0, Limits(), power_flows=False)
    assert list(quick.loads.outage_h) == [1, 1, 0]


def test_levels_count_by_their_hours_and_stages_by_choice():
    net = weak_ring()
    ppl.create_load_levels(net, ["peak", "low"], [2190, 6570], [1.0, 0.5])
    ppl.create_stages(net, [2030, 2040], load_scaling=[0.5, 1.0])
    assert ppl.reliability(net, stage=2030).loads.outage_h[0] == 1
    worst = ppl.reliability(net)
    assert worst.stage == 2040 and list(worst.stages.stage) == [2030, 2040]
    load = worst.loads.loc[0]
    assert load.outage_h == pytest.approx(0.25 * 10 + 0.75 * 1)
    assert load.ens_mwh == pytest.approx(3.25 * 3 * 0.625)


def test_without_a_breaker_the_source_clears_the_fault():
    net = weak_ring()
    net.switch["type"] = "LBS"
    assert list(ppl.reliability(net).loads.outage_h) == [10, 1, 1]


def test_an_open_tie_trips_the_feeder_that_it_hangs_from():
    net = weak_ring()
    ppl.set_failure_rate(net, "line", [0, 3], [0, 1], 10)
    assert list(ppl.reliability(net, 0.5).loads.outage_h) == [1, 1, 0]


def test_missing_rates_are_named():
    net = feeders([[1, 1]], ties=[])
    ppl.set_failure_rate(net, "line", 0, 0.1, 5)
    with pytest.raises(ppl.InputError, match="missing for 1; give it with set_failure_rate"):
        ppl.reliability(net)
