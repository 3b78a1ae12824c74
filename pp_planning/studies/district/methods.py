"""The three ways to search."""

from collections.abc import Callable

import numpy as np

from .exact import WholeModel
from .genetic import evolve
from .greedy import fill, greedy_assignment, packed_assignment
from .neighbourhoods import improve, reassign, repack, short_routes, suits_packings
from .prices import find_prices
from .problem import NOWHERE
from .search import SitingSearch

# Up to so many routes the whole model is a better use of the time than parts of it.
_SMALL_MODEL = 3000


def search_auto(search: SitingSearch) -> None:
    """A quick plan and bound, then better plans part by part, then the proof."""
    district = search.district
    prices = _start(search)
    packed = suits_packings(district)
    if search.best is None and packed and not search.over:
        search.offer(repack(search, district, prices, district.site_count))
    model = _whole_model(search) if search.best is None or not packed else None
    if model and not packed:
        model.plants_first()
    _find_any(search, model)
    if packed or district.allowed.sum() > _SMALL_MODEL:
        improve(search, prices)
    if not search.over and (model := model or _whole_model(search)):
        model.prove()


def search_milp(search: SitingSearch) -> None:
    """The whole model, from a greedy start."""
    _start(search)
    model = _whole_model(search)
    _find_any(search, model)
    if model:
        model.prove()


def search_genetic(search: SitingSearch) -> None:
    """The genetic algorithm. It has no bound of its own, so it is given one."""
    search.raise_bound(find_prices(search.district, search.clock)[0])
    evolve(search)
    if search.best is None:
        search.notes.append("The genetic algorithm met no plan, so this is another method's first.")
        search.offer(greedy_assignment(search.district))
    if search.best is None:
        _find_any(search, _whole_model(search))


def _find_any(search: SitingSearch, model: WholeModel | None) -> None:
    """Go on until there is some plan, a proof that there is none, or no time."""
    district, rng = search.district, np.random.default_rng(search.seed)
    empty, nearest = np.full(district.wanted.shape, NOWHERE), 2
    if model and search.best is None:
        model.find_any()
    # Where the whole model is too large, try ever more of the nearest sites, and greedy passes.
    while search.best is None and not search.over:
        is_affordable = nearest * district.wanted.sum() < search.affordable_routes
        if nearest < district.site_count and is_affordable:
            search.offer(reassign(search, district.only(short_routes(district, empty, nearest))))
            nearest *= 2
        else:
            search.offer(fill(district, empty, rng.random(district.site_count)))


def _start(search: SitingSearch) -> np.ndarray:
    search.offer(greedy_assignment(search.district))
    bound, prices = find_prices(search.district, search.clock)
    search.raise_bound(bound)
    if suits_packings(search.district) and not search.over:
        search.offer(packed_assignment(search.district, prices, search.clock))
    return prices


def _whole_model(search: SitingSearch) -> WholeModel | None:
    fits = search.district.allowed.sum() < search.affordable_routes
    return WholeModel(search) if fits and not search.over else None


METHODS: dict[str, Callable[[SitingSearch], None]] = {
    "auto": search_auto,
    "milp": search_milp,
    "genetic": search_genetic,
}
