"""What a plan costs. A purchase is owned from the first stage in which a branch needs it."""

import math

from ...grid.arrays import NONE
from .compiling import compiled
from .parameters import PER_DARK_PART
from .tables import FINE_UNIT, Tables
from .trials import keep

_BROKEN_RULE = int(PER_DARK_PART / FINE_UNIT)


@compiled
def penalised_cost(g: Tables) -> float:
    """The expected cost, or a mix of that and the largest regret."""
    run, regret, most = g.run[0], 0.0, -1e300
    for t in range(len(g.stage) - 1 if run.on_regret else -1, -1, -1):
        stage = g.stage[t, 0]
        regret += stage.weight * stage.cost + stage.offset
        if stage.parent == NONE:
            most, regret = max(most, regret), 0.0
    return g.total[0].cost * (1 - run.on_regret) + most * run.on_regret + run.penalty * fines(g)


@compiled
def spare(g: Tables) -> float:
    """What may yet be spent within the ceiling. A scenario that is not the worst may spend more."""
    return math.inf if g.run[0].on_regret else g.run[0].ceiling - g.total[0].cost


@compiled
def fines(g: Tables) -> float:
    """Of limits and rules, and ten times the share by which each budget is overspent."""
    fine = g.total[0].fine * FINE_UNIT
    for t in range(len(g.stage)):
        stage = g.stage[t, 0]
        if stage.spent > stage.budget * (1 + 1e-9) + 1e-6:
            fine += 10 * (1 - stage.budget / stage.spent) + FINE_UNIT
    return fine


@compiled
def pay(g: Tables, t: int, amount: float) -> None:
    g.total[0].cost += amount
    keep(g, g.stage, t, 0).cost += amount


@compiled
def hold(g: Tables, t: int, b: int, users: int) -> None:
    """So many more switch states of the stage close the branch. 0 after a change of variant."""
    gear = keep(g, g.gear, t, b)
    gear.users += users
    variant = gear.variant if gear.users else NONE
    if variant != gear.charged:
        _charge(g, t, variant, 1)
        _charge(g, t, gear.charged, -1)
        gear.charged = variant


@compiled
def _charge(g: Tables, t: int, k: int, sign: int) -> None:
    if k == NONE:
        return
    if not g.offer[t, k].is_allowed:
        g.total[0].fine += sign * _BROKEN_RULE
    for n in range(g.variant[k].need, g.variant[k].end_need):
        has_changed = False
        for later in range(len(g.stage)):
            if g.precedes[t, later]:
                stock = keep(g, g.stock, later, g.listed[n])
                stock.users += sign
                if stock.users == (sign > 0):
                    pay(g, later, sign * stock.price)
                    has_changed = True
        if has_changed:
            date(g, g.listed[n])


@compiled
def date(g: Tables, j: int) -> None:
    """Book a purchase in the stages that first own it, to their budgets and their projects."""
    purchase, project_cost = g.purchase[j], g.run[0].project_cost
    for t in range(len(g.stage)):
        parent = g.stage[t, 0].parent
        is_bought = g.stock[t, j].users > 0 and (parent == NONE or not g.stock[parent, j].users)
        if is_bought == g.stock[t, j].is_bought:
            continue
        sign, stage = 1 if is_bought else -1, keep(g, g.stage, t, 0)
        keep(g, g.stock, t, j).is_bought = is_bought
        site = keep(g, g.stock, t, purchase.site)
        site.works, stage.spent = site.works + sign, stage.spent + sign * purchase.cost
        if project_cost and site.works == is_bought:
            more = sign * (1 - _projects_beside(g, t, purchase.site))
            stage.spent += more * project_cost
            pay(g, t, more * stage.project)


@compiled
def _projects_beside(g: Tables, t: int, site: int) -> int:
    """How many the site would join into one."""
    g.run[0].site_mark += 1
    sites, mark, count, left = g.purchase, g.run[0].site_mark, 0, 0
    sites[site].mark = mark
    for at in range(sites[site].near, sites[site].end_near):
        left += g.listed[at] != site and g.stock[t, g.listed[at]].works > 0
    for at in range(sites[site].near, sites[site].end_near):
        first = g.listed[at]
        if first == site or not g.stock[t, first].works:
            continue
        left -= 1
        if sites[first].mark == mark:
            continue
        count, n, end, sites[0].queue, sites[first].mark = count + 1, 0, 1, first, mark
        while left and n < end:
            own, n = sites[sites[n].queue], n + 1
            for near in range(own.near, own.end_near):
                other = g.listed[near]
                if g.stock[t, other].works and sites[other].mark != mark:
                    sites[end].queue, sites[other].mark, end = other, mark, end + 1
    return count


@compiled
def use(g: Tables, t: int, b: int, is_in_use: bool) -> None:
    """Whether the branch runs without a fault. Opening one has a price, or breaks a rule."""
    if g.gear[t, b].is_in_use == is_in_use:
        return
    sign, stage = 1 if is_in_use else -1, g.stage[t, 0]
    if g.branch[b].stays_on or stage.opening:
        is_first = stage.parent == NONE
        if g.branch[b].is_closed_today if is_first else g.gear[stage.parent, b].is_in_use:
            _open(g, t, b, -sign)
        if t + 1 < len(g.stage) and g.stage[t + 1, 0].parent == t:
            _open(g, t + 1, b, 0 if g.gear[t + 1, b].is_in_use else sign)
    keep(g, g.gear, t, b).is_in_use = is_in_use
    hold(g, t, b, sign)


@compiled
def _open(g: Tables, t: int, b: int, sign: int) -> None:
    """A new branch that has no switch must go on running."""
    pay(g, t, sign * g.stage[t, 0].opening)
    g.total[0].fine += sign * _BROKEN_RULE * g.branch[b].stays_on


@compiled
def is_built(g: Tables, t: int, b: int) -> bool:
    variant = g.variant[g.gear[t, b].variant]
    return g.branch[b].is_built or g.stock[t, g.listed[variant.need]].users > 0
