"""The fully automated cross-entropy method, over which sites are open."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

Sample = frozenset[int]
"""The open sites, numbered from 0."""

# The thesis's values; the smoothing is the middle of its range.
SMOOTHING = 0.8
_ELITE_SHARE = 0.2
_MOST_BATCHES = 20
_SAME_BEST_ITERATIONS = 5
_FULL_SIZE_ITERATIONS = 3


@dataclass
class CrossEntropy:
    """``price`` takes a batch, and sees each sample only once. An exception in it ends the run."""

    probability: np.ndarray
    capacity: np.ndarray
    demand: float
    price: Callable[[list[Sample]], Iterable[float]]
    seed: int

    def __post_init__(self) -> None:
        self.probability = self.probability.astype(float)
        self.elite: list[Sample] = []
        self.costs: dict[Sample, float] = {}
        self.sample_sizes: list[int] = []
        self._random = np.random.default_rng(self.seed)

    def run(self) -> None:
        """Until the best cost stays the same, or full-size iterations bring no gain."""
        count = len(self.probability)
        best = worst = math.inf
        same = stalled = 0
        while same < _SAME_BEST_ITERATIONS and stalled < _FULL_SIZE_ITERATIONS:
            samples: list[Sample] = []
            # The sample grows until both ends of the elite are better than before.
            while True:
                self.learn_costs(batch := [self.draw() for _ in range(count)])
                samples = sorted(samples + batch, key=self.costs.__getitem__)
                self.elite = samples[: math.ceil(_ELITE_SHARE * count)]
                first, last = self.costs[self.elite[0]], self.costs[self.elite[-1]]
                is_better = first < best and last < worst
                if is_better or len(samples) >= _MOST_BATCHES * count:
                    break
            self.sample_sizes.append(len(samples))
            same = same + 1 if first == best else 0
            stalled = 0 if first < best or last < worst else stalled + 1
            best, worst = first, last
            shares = np.mean([[site in x for site in range(count)] for x in self.elite], axis=0)
            self.probability += SMOOTHING * (shares - self.probability)

    def draw(self) -> Sample:
        """Independent draws, then more sites by roulette until their largest sizes would do."""
        is_open = self._random.random(len(self.probability)) < self.probability
        while self.capacity[is_open].sum() < self.demand and not is_open.all():
            wheel = (self.probability + 1e-9) * ~is_open
            is_open[self._random.choice(len(wheel), p=wheel / wheel.sum())] = True
        return frozenset(np.flatnonzero(is_open).tolist())

    def learn_costs(self, samples: list[Sample]) -> None:
        new = [sample for sample in dict.fromkeys(samples) if sample not in self.costs]
        self.costs.update(zip(new, self.price(new), strict=True))
