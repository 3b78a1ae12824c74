"""Measures and operating states that the optimiser's own files know nothing of."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

from pp_planning.core.clock import Clock
from pp_planning.radial.measures.usual import usual_measures
from pp_planning.radial.options import Options
from pp_planning.radial.planning import plan_radial
from pp_planning.radial.proof.proof import Proof
from pp_planning.radial.reading import read_problem

from .enumeration import annuity, holds_limits
from .feeders import Study, feeder

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.mark.parametrize(("hours", "winner"), [(10, "contract"), (1000, "medium")])
def test_the_manuals_measure_is_weighed_against_a_cable(hours, winner):
    code, names = re.search(r"```python\n(.*?)\nnet = ", PAGE.read_text("utf-8"), re.S)[1], {}
    exec(code, names)
    study = Study(feeder([0], [1.0], [5.0]), [0], levels=[(hours, 1, 1, 0)])
    measures = [*usual_measures(), names["LoadShedding"]()]
    plan = plan_radial(study.planning_net(), measures, {"interest_rate": 0.05}, Clock(60))

    def overload(p_mw):
        study.net.load["p_mw"] = p_mw
        pp.runpp(study.net, numba=False)
        return study.net.res_line.loading_percent[0] - 100

    shedding = (5 - brentq(overload, 4, 5)) * hours * 300 + annuity(5000, 10, 0.05) / 1.05
    cable = annuity(50_000, 40, 0.05) / 1.05
    assert list(plan.investments.option) == [winner]
    assert plan.total_cost == pytest.approx(min(shedding, cable) / 0.05, rel=1e-3)
    assert plan.status == "optimal" and holds_limits(plan.to_net())


def test_states_of_one_stage_can_have_switch_states_of_their_own():
    """Two feeders take turns at being busy. The load between them can change sides."""
    net = feeder([0, 1, 0], [1.0, 1.0, 1.0], [3.0, 2.0, 3.0])
    tie = pp.create_line(net, 2, 3, 1.0, "thin", in_service=False)
    levels = [(4000, 1, 1, 0)] * 2
    net = Study(net, [0, 2], levels=levels).planning_net()
    net.load["ppl_p_mw_level_level 0"] = [3.0, 2.0, 0.1]
    net.load["ppl_p_mw_level_level 1"] = [0.1, 2.0, 3.0]
    reading = read_problem(net, usual_measures(switchable=[1, tie]), {"interest_rate": 0.05})
    one = reading.problem
    two = replace(
        one,
        states=replace(one.states, switching=np.array([0, 1])),
        nodes=replace(one.nodes, required=np.tile(one.nodes.required, (2, 1))),
        cost_terms={
            k: replace(x, in_use=np.tile(x.in_use, (2, 1))) for k, x in one.cost_terms.items()
        },
    )
    found = []
    for problem in (one, two):
        proof = Proof(problem, Options(method="milp"), Clock(60), [])
        list(proof.findings())
        found.append(proof.best.decisions)
    # The thin line carries 4.85 MVA: either end's own load, but not the middle one as well.
    assert [x.owned.sum() for x in found] == [1, 0]
    assert list(found[1].variant[:, one.branches.of_element["line", tie]] >= 0) == [True, False]
