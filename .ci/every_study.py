"""Run every study once. CI runs this where nothing but the built wheel is installed."""

import tempfile
from pathlib import Path

import pandapower.networks as pn

import pp_planning as ppl

assert "site-packages" in ppl.__file__, f"{ppl.__file__} is not the installed wheel"

ring, rbts2 = pn.simple_mv_open_ring_net(), ppl.networks.rbts2()
ring.load["scaling"] = 1.8
ppl.allow_reinforcement(ring)
quick = {"time_limit_s": 60, "gap": 1.0}
plans = [
    ppl.plan_expansion(ring, n_minus_1=True, **quick),
    ppl.plan_expansion(ppl.networks.garver(), radial=False, **quick),
    ppl.plan_reconfiguration(pn.case33bw(), "all", **quick),
    ppl.plan_design(ppl.networks.design30(), **quick),
    ppl.plan_district(ppl.networks.district20(), **quick),
    ppl.plan_voltage_level(ppl.networks.synthetic_voltage_level(), **quick),
    ppl.plan_dispatch(ppl.networks.dispatch15()),
]
with tempfile.TemporaryDirectory() as folder:
    for plan in plans:
        saved = ppl.load_plan(plan.save(Path(folder, plan.study)))
        print(f"{plan.study}: {saved.status}, {saved.total_cost:,.0f}")
        assert saved.validation.ok
    assert ppl.validate(ppl.load_study(ppl.save_study(rbts2, Path(folder, "rbts2.xlsx")))).ok
assert ppl.validate(ppl.networks.ieee13()).converged
assert len(ppl.check_outages(ring).outages) and ppl.reliability(rbts2).saifi > 0
assert ppl.hosting_capacity(ring).p_mw.min() > 0
