"""From a `Problem` to the kernel's tables."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...grid.arrays import NONE
from ..physics.limits import LIMITS
from ..problem import Problem
from . import tables
from .parameters import PRICED_SHARE, SETTLED_W, STALE_W

# The price of a switching or a tap step, in typical purchases. It only settles ties.
_CHANGE = 1e-7
_BITS = 62
_MOST_WAITING = 400
_OWN = "load", "offer", "purchase", "run", "slot", "note", "switching"
# The journal holds a move, and an outage within it. Each record takes two more words there.
_JOURNAL_FACTOR = 6


def _table(dtype: np.dtype, shape: int | tuple[int, ...], **columns: object) -> np.ndarray:
    table = np.zeros(shape, dtype)
    for name, values in columns.items():
        table[name] = values
    return table


class _Lists:
    """Builds `Tables.listed`."""

    def __init__(self) -> None:
        self.numbers: list[int] = [NONE]

    def add(self, numbers: Iterable[int]) -> tuple[int, int]:
        first = len(self.numbers)
        self.numbers += numbers
        return first, len(self.numbers)


def problem_tables(problem: Problem) -> tables.Tables:
    """With nothing bought or closed, and no demand. `blank_copy` makes them ready for a plan."""
    lists, states, prices = _Lists(), problem.states, problem.prices
    node, link = _graph(problem)
    variant, offer = _variants(problem, lists)
    row, rating = _rows(problem)
    own = np.array([lists.add(states.of_switching(t)) for t in problem.stages])
    stage = _table(tables.STAGE, len(own), parent=states.parent, budget=problem.budget)
    stage["state"], stage["end_state"] = own.T
    stage["project"], stage["opening"] = prices.project, prices.opening
    stage["weight"] = problem.regret.weights.sum(axis=0) if problem.regret else 0.0
    place = _table(tables.PLACE, (len(own), len(node)), parent=NONE, via=NONE)
    place["is_powered"] = problem.powered
    # Through a source, feeders bear on each other only if it has limits.
    place["bit"] = problem.nodes.is_source * problem.has_source_limits << _BITS
    load, bound = _limits(problem)
    share, security = PRICED_SHARE if problem.is_energy_priced else 1.0, problem.security
    run = _table(tables.RUN, 1, tolerance=SETTLED_W * share, stale=STALE_W * (share == 1))
    run["project_cost"] = problem.project_cost
    run["has_paths"] = bool(problem.phasing or problem.fault_levels)
    run["is_priced"] = problem.is_energy_priced or prices.imported.any()
    if security:
        run["most_operations"] = min(security.max_switchings, tables.MOST_OPERATIONS)
        run["most_unrestored"] = security.max_unrestored * (1 + 1e-9)
        run["is_stricter"] = any((x > 1e-12).any() for x in security.margins.values())
    outage, purchase = _outages(problem, lists), _purchases(problem, lists)
    room = max(place.size, len(problem.plain), len(outage)) + 1
    return tables.Tables(
        node=node,
        link=link,
        branch=_branches(problem, node["is_busbar"]),
        variant=variant,
        offer=offer,
        purchase=purchase,
        row=row,
        rating=rating,
        load=load,
        bound=bound,
        state=_table(
            tables.STATE, len(states), import_price=prices.imported, loss_price=problem.loss_price
        ),
        supply=_supply(problem),
        precedes=states.precedes,
        listed=np.array(lists.numbers, np.int64),
        total=_table(tables.TOTAL, 1, outage=NONE),
        stage=stage[:, None],
        place=place,
        gear=_table(tables.GEAR, (len(own), len(problem.plain)), charged=NONE),
        stock=_table(tables.STOCK, prices.owning.shape, price=prices.owning),
        flow=_table(tables.FLOW, load.shape, w=1.0),
        outage=outage[:, None],
        memory=np.zeros(0, np.int64),
        run=run,
        journal=np.zeros(0, np.int64),
        slot=_table(tables.SLOT, len(node)),
        note=_table(tables.NOTE, 2 * room, pick=NONE),
        switching=_table(tables.SWITCHING, _MOST_WAITING),
    )


def blank_copy(g: tables.Tables) -> tables.Tables:
    """It shares what no plan changes."""
    names = g._fields[g._fields.index("total") : g._fields.index("memory")]
    parts = [getattr(g, name) for name in names]
    memory = np.concatenate([np.frombuffer(x.tobytes(), np.int64) for x in parts])
    views = np.split(memory, np.cumsum([x.nbytes // 8 for x in parts])[:-1])
    return g._replace(
        **{
            n: x.view(y.dtype).reshape(y.shape) for n, x, y in zip(names, views, parts, strict=True)
        },
        **{name: getattr(g, name).copy() for name in _OWN},
        memory=memory,
        journal=np.empty(_JOURNAL_FACTOR * len(memory), np.int64),
    )


def _graph(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    branches, is_source = problem.branches, problem.nodes.is_source
    near, far = np.r_[branches.tail, branches.head], np.r_[branches.head, branches.tail]
    link = _table(tables.LINK, len(near), other=far, y_open=branches.y_open.T.ravel())
    link["branch"] = np.tile(np.arange(len(branches.tail)), 2)
    counts = np.bincount(near, minlength=len(is_source))
    node = _table(tables.NODE, len(counts), link=counts.cumsum() - counts, end_link=counts.cumsum())
    node["source"], node["is_busbar"] = np.where(is_source, is_source.cumsum() - 1, NONE), is_source
    node["is_busbar"][branches.head[branches.is_trafo]] = True
    node["phases"], node["most_z"] = problem.phasing.needed if problem.phasing else 0, np.inf
    if levels := problem.fault_levels:
        node["z_cold"], node["z_hot"] = levels.of_source
        node["least_z"], node["most_z"] = levels.least, levels.most
    return node, link[np.argsort(near, kind="stable")]


def _branches(problem: Problem, is_busbar: np.ndarray) -> np.ndarray:
    x = problem.branches
    is_first = is_busbar[x.tail] | is_busbar[x.head]
    return _table(
        tables.BRANCH,
        len(x.tail),
        **{
            name: getattr(x, name) for name in ("tail", "head", "can_open", "is_standby", "is_line")
        },
        variant=[k.start for k in x.variants],
        end_variant=[k.stop for k in x.variants],
        bit=is_first.astype(np.int64) << is_first.cumsum() % _BITS,
        stays_on=[all(member.stays_on for member in members) for members in x.members],
        circuits=[2 * len(members) * bool(problem.security) for members in x.members],
        is_operable=problem.security.operable if problem.security else False,
        is_built=problem.is_built,
        takes=problem.phasing.taken if problem.phasing else 0,
        heat=problem.fault_levels.heat if problem.fault_levels else 0.0,
        is_closed_today=problem.closed_today,
        next_section=_ring(_routes(problem)),
    )


def _routes(problem: Problem) -> list[object]:
    """Each branch's route, or else its own number."""
    return [
        next(filter(None, (problem.purchases[j].route for x in own for j in x.purchases[:1])), b)
        for b, own in enumerate(problem.branches.members)
    ]


def _ring(groups: list[object]) -> np.ndarray:
    """For each entry the one before it in its group, and for the first the last."""
    before, last = np.arange(len(groups)), {x: n for n, x in enumerate(groups)}
    for n, x in enumerate(groups):
        before[n], last[x] = last[x], n
    return before


def _purchases(problem: Problem, lists: _Lists) -> np.ndarray:
    table = _table(
        tables.PURCHASE, len(problem.site), site=problem.site, cost=problem.purchase_cost
    )
    if problem.project_cost:
        ends = lists.add(problem.meets.indices.tolist())[0] + problem.meets.indptr
        table["near"], table["end_near"] = ends[:-1], ends[1:]
    return table


def _variants(problem: Problem, lists: _Lists) -> tuple[np.ndarray, np.ndarray]:
    variants, members, needs = problem.variants, problem.branches.members, problem.needs
    count, capacity = len(variants.branch), variants.capacity[: len(variants.branch)]
    number = {j: n for own in members for n, j in enumerate(j for x in own for j in x.purchases)}
    highest = np.array([max(map(number.__getitem__, x), default=0) for x in variants.purchases])
    numbers: dict[tuple[int, float], int] = {}
    first, _ = lists.add(needs.indices.tolist())
    variant = _table(
        tables.VARIANT,
        count,
        kit=[sum({1 << min(number[j], _BITS) for j in x}) for x in variants.purchases],
        tapping=[numbers.setdefault(x, len(numbers)) for x in variants.tapping],
        operations=np.where(variants.is_single, 1, 2),
        need=first + needs.indptr[:-1],
        end_need=first + needs.indptr[1:],
        phases=problem.phasing.given if problem.phasing else -1,
        bundle=[
            max([NONE, *(problem.bundles.get(j, [NONE])[0] for j in x)]) for x in variants.purchases
        ],
    )
    for k, b in enumerate(variants.branch.tolist()) if problem.security else ():
        circuits = [(position, n) for position in range(len(members[b])) for n in (0, 1)]
        left = (variants.survivors.get((k, x), tables.NO_SUCH_CIRCUIT) for x in circuits)
        variant["survivors"][k], _ = lists.add(left)
    alike = variants.branch * len(numbers) + variant["tapping"]
    variant["strongest"] = pd.Series(capacity).groupby(alike).transform("max")
    price, is_present = problem.variant_price, problem.branches.present != NONE
    nudge = _CHANGE * (np.median(price[price > 0]) if price.any() else not problem.is_energy_priced)
    offer = _table(tables.OFFER, price.shape, price=price)
    offer["upkeep"] = problem.prices.in_use + nudge * (
        variants.changes - is_present[variants.branch]
    )
    # A kit has no bits for so many options, so only a MILP chooses the last of them.
    offer["is_allowed"] = offer["may_choose"] = problem.is_allowed & (highest <= _BITS)
    is_regulator = np.array([x[1] > 0 for x in variants.tapping], bool)
    for t, own in enumerate(offer):
        from_now = problem.states.precedes[t] @ price
        keys = variants.changes, from_now * (variant["kit"] > 0), ~own["is_allowed"]
        own["plainer"] = np.where(is_regulator, _least(variants.branch, keys), _least(alike, keys))
        order = np.lexsort((-from_now, -capacity))
        cheapest = pd.Series(from_now[order]).groupby(alike[order]).cummin()
        stronger = cheapest.groupby(alike[order]).shift().fillna(0.0).to_numpy()
        own["step"][order] = np.maximum(stronger - from_now[order], 0.0)
    return variant, offer


def _least(group: np.ndarray, keys: tuple[np.ndarray, ...]) -> np.ndarray:
    """For each entry, the one of its group that `lexsort` puts first."""
    order = np.lexsort((*keys, group))
    return order[np.searchsorted(group[order], group)]


def _rows(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    x, rule = problem.variants.equivalents, problem.variants.regulation._asdict()
    is_rated = x.rating.any(axis=2)
    counts = is_rated.sum(axis=1)
    row = _table(tables.ROW, len(x.z), watched=NONE, z=x.z, gain=x.gain)
    for name, values in rule.items():  # A controller's taps come last, and have none of their own.
        row["watched" if name == "node" else name][: len(values)] = values
    row["y_tail"], row["y_head"], row["capacity"] = *x.y.T, problem.variants.capacity
    row["rating"], row["end_rating"] = counts.cumsum() - counts, counts.cumsum()
    return row, np.ascontiguousarray(x.rating[is_rated]).view(tables.RATING).ravel()


def _limits(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """With half their tolerance. The other half is for the evaluator's own error."""

    def both(kind: str, sign: int) -> np.ndarray:
        limit = LIMITS[kind]
        usual = limit.bound(problem) + sign * limit.tolerance / 2
        after = problem.security.margins[kind] if problem.security else 0.0
        return np.stack([usual, usual - sign * after], axis=-1)

    is_bus = (problem.nodes.low_bus != NONE)[:, None]
    load = _table(tables.LOAD, problem.nodes.consumed.shape, consumed=problem.nodes.consumed)
    load["low"] = np.where(is_bus, both("undervoltage", -1).clip(0) ** 2, 0.0)
    load["high"] = np.where(is_bus, both("overvoltage", 1).clip(0) ** 2, np.inf)
    return load, np.ascontiguousarray(both("overload", 1).clip(1e-6))


def _supply(problem: Problem) -> np.ndarray:
    is_source = problem.nodes.is_source
    supply = _table(tables.SUPPLY, (len(problem.states), is_source.sum()))
    supply["w"] = problem.nodes.w_set[:, is_source]
    for kind, limit in LIMITS.items():
        if not limit.is_local:
            supply[kind.partition("_")[2]] = limit.bound(problem)[:, is_source]
    return supply


def _outages(problem: Problem, lists: _Lists) -> np.ndarray:
    faults = problem.security.faults if problem.security else {}
    outage = _table(tables.OUTAGE, len(faults), alike=_ring([replace(x, stage=0) for x in faults]))
    for c, (x, margin) in enumerate(faults.items()):
        row = outage[c]
        row["state"], row["end_state"] = lists.add(problem.states.of_fault(x))
        row["dead"], row["end_dead"] = lists.add(x.dead)
        row["dark"], row["end_dark"] = lists.add(x.dark)
        row["stage"], row["own"], row["strikes_when_open"] = x.stage, x.own, x.strikes_when_open
        row["branch"], row["circuit"] = x.branch, 2 * x.circuit[0] + x.circuit[1]
        row["further"] = x.further_operations
        row["w_margin"], row["loading_margin"] = 2.2 * margin.vm_pu, margin.loading
    return outage
