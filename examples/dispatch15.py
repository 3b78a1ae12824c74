"""Dispatch coal and take-or-pay gas over a day, and weigh the bill against NOx."""

from pathlib import Path

import pp_planning as ppl

net = ppl.networks.dispatch15()

plan = ppl.plan_dispatch(net, front="weights", front_points=3)
print(plan, "\n")
print(plan.schedule.pivot(index="level", columns="bus", values="p_mw").round(1), "\n")
print(plan.front.round(3), "\n")

careless = ppl.plan_dispatch(net, contract="ignored")
print(f"Ignoring the contract costs {careless.total_cost - plan.total_cost:,.0f} more.\n")

published = ppl.check_dispatch(net, ppl.networks.dispatch15_schedule("enforced"))
print(f"The published schedule costs {published.total_cost:,.2f}, but it does not balance:")
print(published.validation)

folder = Path("results/dispatch15")
folder.mkdir(parents=True, exist_ok=True)
plan.plot("front").savefig(folder / "front.png")
