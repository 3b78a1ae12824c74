"""Large nets are taken part by part. Here small ones are, so that enumeration can judge."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_planning as ppl
from pp_planning.radial import parts
from pp_planning.radial.search import regions

from .enumeration import holds_limits, least_cost
from .feeders import Study, feeder


@pytest.fixture(autouse=True)
def splits(monkeypatch):
    monkeypatch.setattr(parts, "LARGE_NET", 1)
    monkeypatch.setattr(parts, "_SMALL_PART", 1)
    monkeypatch.setattr(regions, "REGION", (1, 1))


def two_feeders():
    """Behind a weak transformer, so that each feeder's load lowers the other's voltage."""
    rng = np.random.default_rng(0)
    net = feeder([0, 1, 0, 3], rng.uniform(4, 7, 4), rng.uniform(1.0, 1.5, 4))
    net.ext_grid["bus"] = grid = pp.create_bus(net, 110.0)
    pp.create_transformer_from_parameters(net, grid, 0, 10, 110, 20, 0.5, 10, 0, 0)
    return net


def test_feeders_that_share_a_busbar_get_the_cheapest_plan():
    study = Study(two_feeders(), [0, 1, 2, 3])
    plan = ppl.plan_expansion(study.planning_net(), time_limit_s=20)
    assert plan.total_cost == pytest.approx(least_cost(study)) and plan.total_cost > 0
    assert holds_limits(plan.to_net())


def test_a_tie_between_parts_is_still_used():
    net = feeder([0, 1, 0], [1.0, 1.0, 1.0], [3.0, 2.5, 0.5])
    tie = pp.create_line(net, 2, 3, 1.0, "thin")
    pp.create_switches(net, [2, 2], [1, tie], "l", closed=[True, False])
    assert not holds_limits(net)
    plan = ppl.plan_expansion(Study(net, [0]).planning_net(), time_limit_s=20)
    assert plan.investments.empty and holds_limits(plan.to_net())


def test_a_reason_quotes_the_loading_without_the_purchase():
    net = feeder([0, 0], [1.0, 1.0], [1.0, 6.0])
    plan = ppl.plan_expansion(Study(net, [0, 1]).planning_net(), time_limit_s=20)
    pp.runpp(net := copy.deepcopy(net), numba=False)
    assert plan.investments.reason.tolist() == [
        f"line 1 at {net.res_line.loading_percent[1]:.0f} % in 2030"
    ]
