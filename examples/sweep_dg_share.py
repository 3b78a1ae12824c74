"""What the 14-node plan costs as generators may supply more of the demand."""

import pp_planning as ppl

result = ppl.sweep(
    ppl.networks.expansion14(),
    {"max_dg_share": [0.1, 0.2]},
    folder="results/dg_share",  # a second start finds the runs there, and repeats none
    gap=0.05,
    progress=True,
)
print(result)
print("The plot is results/dg_share/sweep.png")
