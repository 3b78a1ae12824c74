"""The three ways to search."""

from collections.abc import Callable

import numpy as np

from .exact import WholeModel
from .genetic import evolve
from .greedy import greedy_assignment, packed_assignment
from .neighbourhoods import improve, repack, suits_packings
from .prices import find_prices
from .search import Search

# Up to so many routes the whole model is a better use of the time than parts of it.
_SMALL_MODEL = 3000
# Building it cannot be interrupted, so it is begun only with this much time in hand.
_SECONDS_PER_ROUTE = 3e-4


def search_auto(search: Search) -> None:
    """A quick plan and bound, then better plans part by part, then the proof."""
    district = search.district
    prices = _start(search)
    packed = suits_packings(district)
    if search.best is None and packed and not search.over:
        found = repack(search, district, prices, district.site_count)
        if found is not None:
            search.offer(found)
    model = None
    if (search.best is None or not packed) and (model := _whole_model(search)):
        if not packed:
            model.plants_first()
        if search.best is None and not search.over:
            model.find_any()
    if packed or district.allowed.sum() > _SMALL_MODEL:
        improve(search, prices)
    if not search.over and (model := model or _whole_model(search)):
        model.prove()


def search_milp(search: Search) -> None:
    """The whole model, from a greedy start."""
    _start(search)
    if model := _whole_model(search):
        model.prove()


def search_genetic(search: Search) -> None:
    """The genetic algorithm. It has no bound of its own, so it is given one."""
    search.raise_bound(find_prices(search.district, search.clock)[0])
    evolve(search)


def find_any_plan(search: Search) -> None:
    """Find some plan, or prove that there is none."""
    if model := _whole_model(search):
        model.find_any()


def _start(search: Search) -> np.ndarray:
    search.offer(greedy_assignment(search.district))
    bound, prices = find_prices(search.district, search.clock)
    search.raise_bound(bound)
    if suits_packings(search.district) and not search.over:
        search.offer(packed_assignment(search.district, prices, search.clock))
    return prices


def _whole_model(search: Search) -> WholeModel | None:
    in_time = search.clock.remaining_s > _SECONDS_PER_ROUTE * search.district.allowed.sum()
    return WholeModel(search) if in_time and not search.over else None


METHODS: dict[str, Callable[[Search], None]] = {
    "auto": search_auto,
    "milp": search_milp,
    "genetic": search_genetic,
}
