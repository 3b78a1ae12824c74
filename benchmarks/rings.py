"""Secure plans for small seeded rings, beside their optimum by enumeration.

python benchmarks/rings.py [--cases N]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import quiet

sys.path.append(str(Path(__file__).parents[1]))
from tests.expansion.rings import least_spending, random_ring, spending


def both(seed):
    quiet()
    return least_spending(net := random_ring(seed)), spending(net, seed=seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    with ProcessPoolExecutor(2) as pool:
        least, spent = np.array(list(pool.map(both, range(parser.parse_args().cases)))).T
    missed = np.flatnonzero(~np.isclose(least, spent))
    print(f"{len(least) - len(missed)} of {len(least)} are at the optimum.")
    print(f"{(least == 0).sum()} need nothing, and {np.isinf(least).sum()} have no plan.")
    for seed in missed:
        print(f"Seed {seed}: {spent[seed]:,.0f} for {least[seed]:,.0f}")
