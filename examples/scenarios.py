"""Heat pumps may come to a village, or may not. What should be built now, and what can wait?"""

import pandapower.networks as pn

import pp_planning as ppl

village = pn.create_kerber_landnetz_freileitung_2()
ppl.allow_reinforcement(village)
ppl.create_stages(village, [2030, 2035], load_scaling=1.5)
ppl.create_load_level(village, "winter peak", hours=40)
ppl.create_load_level(village, "usual", hours=8720, load_scaling=0.4)
ppl.create_scenario(village, "few", 0.6, load_scaling={2035: 0.8})
ppl.create_scenario(village, "many", 0.4, load_scaling={2035: 1.8})

digging = ppl.plan_expansion(village, time_limit_s=20)
print(digging)

# A contract bridges the years until it is known which future has come.
ppl.allow_flexible_load(village, village.load.index, share=0.3, hours=100, cost_per_mwh=150)
plan = ppl.plan_expansion(village, time_limit_s=20)
print(plan)
print(f"The contract saves {digging.total_cost - plan.total_cost:,.0f} on average.")
plan.save("scenarios")
