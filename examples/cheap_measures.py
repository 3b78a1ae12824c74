"""How much digging does each cheaper measure save, in a village with rooftop PV?"""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from matplotlib.figure import Figure

import pp_planning as ppl

village = pn.create_kerber_landnetz_freileitung_1()
pp.create_sgens(village, village.load.bus, p_mw=0.012)
village.trafo[["tap_side", "tap_changer_type", "tap_step_percent"]] = "hv", "Ratio", 2.5
village.trafo[["tap_min", "tap_neutral", "tap_pos", "tap_max"]] = -2, 0, 0, 2
ppl.set_settings(village, min_vm_pu=0.95, max_vm_pu=1.03, gap=0.02, time_limit_s=20)

# One clear day in steps of three hours, with the load's peak in the evening.
day = pd.date_range("2030-06-21", periods=8, freq="3h")
sun = [0, 0, 0.1, 0.7, 1, 0.7, 0.1, 0]
use = [0.2, 0.2, 0.4, 0.3, 0.2, 0.4, 1, 0.5]
profiles = {
    ("sgen", "p_mw"): pd.DataFrame(np.outer(sun, village.sgen.p_mw), day),
    ("load", "p_mw"): pd.DataFrame(np.outer(use, village.load.p_mw), day),
}

costs = {}
for name, offers, keywords in [
    ("digging only", {}, {}),
    ("taps", {}, {"taps": True}),
    ("regulators", {"regulators": True}, {}),
    ("shunts", {"shunts": True}, {}),
    ("reactive power", {"reactive_power": True}, {}),
    ("batteries", {"storage": True}, {}),
]:
    ppl.allow_reinforcement(net := copy.deepcopy(village), **offers)
    plan = ppl.plan_expansion(net, profiles=profiles, **keywords)
    costs[name] = plan.total_cost
    print(f"{name}: {plan.total_cost:,.0f}, for {plan.investments.option.unique().tolist()}")

figure = Figure(figsize=(6, 3), layout="constrained")
axes = figure.subplots()
saved = costs["digging only"] - pd.Series(costs).drop("digging only").sort_values(ascending=False)
axes.bar_label(axes.barh(saved.index, saved), fmt="{:,.0f}", padding=3)
axes.set(xlabel=f"Saved of {costs['digging only']:,.0f} for digging only (present value)")
axes.margins(x=0.15)
figure.savefig("cheap_measures.png", dpi=110)
