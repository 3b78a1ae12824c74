"""What a tighter budget per stage adds to the cost of the 14-node plan."""

import pp_planning as ppl

result = ppl.sweep(
    ppl.networks.expansion14(),
    {"budget": [500_000, 3_000_000]},
    folder="results/budget",
    gap=0.05,
    progress=True,
)
# The smallest budget cannot buy a transformer. That run is a row with its reason.
print(result)
result.plot("investment").savefig("results/budget/investment.png")
