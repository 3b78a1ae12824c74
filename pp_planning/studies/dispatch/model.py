"""The AC dispatch as a Pyomo model. Powers are in per unit of the network's base."""

import cmath
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from .accounts import Curve
from .problem import Problem
from .units import Range, Schedule


def build_model(problem: Problem) -> Any:
    """Minimise ``weight · bill + (1 − weight) · Σ cost_per_t · tonnes``."""
    model = pyo.ConcreteModel("dispatch")
    model.periods = pyo.Set(initialize=problem.periods)
    model.units = pyo.Set(initialize=range(len(problem.units)))
    model.nodes = pyo.Set(initialize=range(problem.network.size))
    model.zero = pyo.Param(initialize=0.0, mutable=True)
    _add_variables(model, problem)
    _add_power_balance(model, problem)
    _add_loading_limits(model, problem)
    _add_unit_ratings(model, problem)
    _add_ramps(model, problem)
    _add_storage(model, problem)
    bill = _add_running_costs(model, problem) + _add_contracts(model, problem)
    harm = _add_emissions(model, problem)
    accounts = problem.accounts
    model.objective = pyo.Objective(expr=accounts.cost_weight * bill + (1 - accounts.weight) * harm)
    return model


def build_burning_model(problem: Problem) -> Any:
    """Minimise ``Σ unburnt``, with ``burnt + unburnt ≥ min_take``, whatever it costs or emits."""
    accounts = replace(problem.accounts, mode="ignored", running=[], pollutants=[])
    model = build_model(problem.with_accounts(accounts))
    contracts = [x for x in accounts.contracts if x.min_take]
    model.unburnt = pyo.Var([x.name for x in contracts], bounds=(0, None), initialize=1.0)
    for x in contracts:
        burnt = _total(model, problem, x.curves) / x.min_take
        model.min_take[x.name] = burnt + model.unburnt[x.name] >= 1
    model.objective.expr = sum(model.unburnt.values())
    return model


def read_schedule(model: Any, problem: Problem) -> Schedule:
    units, base = problem.units, problem.network.base_mva
    p, q, vm = (
        np.reshape([x.value for x in variable.values()], (len(problem.levels), -1))
        for variable in (model.p, model.q, model.vm)
    )
    # The solver may pass a bound by its tolerance. A slack gives what it must.
    p_mw = np.where(units.is_slack, p * base, units.p_mw.clip(p * base))
    return Schedule(p_mw, units.q_mvar.clip(q * base), vm[:, problem.node])


def _add_variables(model: Any, problem: Problem) -> None:
    """Each unit's P and Q and each node's voltage, within their limits."""
    units, network, guess = problem.units, problem.network, problem.first_guess()
    base = network.base_mva
    model.p = _bounded(model.periods, model.units, units.p_mw, guess.p_mw, base)
    model.q = _bounded(model.periods, model.units, units.q_mvar, guess.q_mvar, base)
    model.vm = _bounded(model.periods, model.nodes, problem.vm_pu, problem.vm_pu.clip(np.ones(1)))
    angles = network.rough_angles(problem.injection_mva(guess))
    model.va = pyo.Var(model.periods, model.nodes, initialize=lambda _, t, n: float(angles[t, n]))
    for variable in (*model.p.values(), *model.q.values(), *model.vm.values()):
        if variable.has_lb() and variable.lb == variable.ub:
            variable.fix(variable.lb)
    for node in network.slack_nodes:
        model.va[:, int(node)].fix()


def _bounded(periods: Any, items: Any, limits: Range, start: np.ndarray, base: float = 1.0) -> Any:
    low, high, value = ((x / base).tolist() for x in (limits.low, limits.high, start))
    return pyo.Var(
        periods,
        items,
        bounds=lambda _, t, i: (low[t][i], high[t][i]),
        initialize=lambda _, t, i: value[t][i],
    )


def _add_power_balance(model: Any, problem: Problem) -> None:
    """At each node i, units − demand = V_i · Σ_j V_j·|Y_ij|·exp(j(θ_i − θ_j − ∠Y_ij)).

    The real part is the active balance and the imaginary part the reactive one. As in
    `pandapower.runpp`, voltage-dependent loads scale all that holds no voltage at their node.
    """
    network, units = problem.network, problem.units
    admittances = _rows(network.admittance)
    units_at = [np.flatnonzero(problem.node == node).tolist() for node in model.nodes]
    sign = units.sign.tolist()

    def balance(power: Any, part: Any, wave: Any) -> Any:
        demand = (part(network.demand_mva) / network.base_mva).tolist()
        by_current, by_impedance = part(network.current_share), part(network.impedance_share)

        def rule(_: Any, t: int, i: int) -> Any:
            vm, va = model.vm[t, i], model.va[t, i]
            held = sum(sign[u] * power[t, u] for u in units_at[i] if units.holds_voltage[u])
            rest = sum(sign[u] * power[t, u] for u in units_at[i] if not units.holds_voltage[u])
            rest -= demand[t][i]
            if by_current[i] or by_impedance[i]:
                rest *= 1 + by_current[i] * (vm - 1) + by_impedance[i] * (vm**2 - 1)
            own = float(part(admittances[i].get(i, 0j).conjugate()))
            others = sum(
                abs(y) * model.vm[t, j] * wave(va - model.va[t, j] - cmath.phase(y))
                for j, y in admittances[i].items()
                if j != i
            )
            return held + rest - vm * (own * vm + others) == 0

        return rule

    # Behind an xward's impedance the voltage is held by reactive power without limit.
    limited = [node for node in model.nodes if node not in network.xward_nodes]
    active, reactive = balance(model.p, np.real, pyo.cos), balance(model.q, np.imag, pyo.sin)
    model.active_balance = pyo.Constraint(model.periods, model.nodes, rule=active)
    model.reactive_balance = pyo.Constraint(model.periods, limited, rule=reactive)


def _add_loading_limits(model: Any, problem: Problem) -> None:
    """At each rated branch end, |a·V_i + b·V_j|² ≤ 1: its current over the most allowed."""
    model.loading = pyo.ConstraintList()
    network = problem.network
    for end, at, by_power in zip(
        _rows(network.loading), network.loading_node, network.loading_by_power, strict=True
    ):
        (i, a), (j, b) = end.items()
        for t in model.periods:
            vm_i, vm_j = model.vm[t, i], model.vm[t, j]
            angle = model.va[t, i] - model.va[t, j] + cmath.phase(a / b)
            # Multiplied out, a short line's huge terms would widen the solver's tolerance.
            square = (abs(a) * vm_i - abs(b) * vm_j) ** 2
            square += 4 * abs(a * b) * vm_i * vm_j * pyo.cos(angle / 2) ** 2
            model.loading.add(square * (model.vm[t, at] ** 2 if by_power else 1) <= 1)


def _add_unit_ratings(model: Any, problem: Problem) -> None:
    """P² + Q² ≤ sn_mva², for each unit that has a rating and anything to decide."""
    model.ratings = pyo.ConstraintList()
    most = problem.units.max_mva / problem.network.base_mva
    for t, unit in np.argwhere(np.isfinite(most)).tolist():
        p, q = model.p[t, unit], model.q[t, unit]
        if not (p.fixed and q.fixed):
            model.ratings.add((p**2 + q**2) / most[t, unit] ** 2 <= 1)


def _add_ramps(model: Any, problem: Problem) -> None:
    """−down · Δh ≤ P_t − P_t−1 ≤ up · Δh, with Δh from one period's middle to the next's."""
    model.ramp = pyo.ConstraintList()
    ramp, base = problem.ramp_mw, problem.network.base_mva
    for t, unit in np.argwhere(np.isfinite(ramp.low) | np.isfinite(ramp.high)).tolist():
        before = model.p[t - 1, unit] if t else problem.units.initial_p_mw[unit] / base
        step = model.p[t, unit] - before
        model.ramp.add((ramp.low[t, unit] / base, step, ramp.high[t, unit] / base))


def _add_storage(model: Any, problem: Problem) -> None:
    """P = charge − discharge;  E_t+1 = E_t + h · (η_c · charge − discharge / η_d)."""
    base, last = problem.network.base_mva, len(problem.levels)
    lossy = [storage.unit for storage in problem.storages if storage.is_lossy]
    model.charge = pyo.Var(model.periods, lossy, bounds=(0, None), initialize=0.0)
    model.discharge = pyo.Var(model.periods, lossy, bounds=(0, None), initialize=0.0)
    model.energy = pyo.Var(range(last + 1), [storage.unit for storage in problem.storages])
    model.storage_flow, model.final_energy = pyo.ConstraintList(), pyo.ConstraintList()
    for storage in problem.storages:
        unit = storage.unit
        energy = [model.energy[t, unit] for t in range(last + 1)]
        for variable in energy:
            variable.bounds = storage.min_mwh / base, storage.max_mwh / base
            variable.set_value((variable.lb + variable.ub) / 2)
        if storage.initial_mwh is not None:
            energy[0].bounds = (storage.initial_mwh / base,) * 2
            energy[0].fix(storage.initial_mwh / base)
        for t, hours in enumerate(problem.accounts.hours.tolist()):
            gain = model.p[t, unit]
            if storage.is_lossy:
                charge, discharge = model.charge[t, unit], model.discharge[t, unit]
                model.storage_flow.add(model.p[t, unit] == charge - discharge)
                gain = storage.charge_efficiency * charge - discharge / storage.discharge_efficiency
            model.storage_flow.add(energy[t + 1] == energy[t] + hours * gain)
        if storage.is_cyclic:
            model.final_energy.add(energy[last] >= energy[0])
        elif storage.final_mwh > storage.min_mwh:
            model.final_energy.add(energy[last] >= storage.final_mwh / base)


def _add_running_costs(model: Any, problem: Problem) -> Any:
    """Σ h · cost(P or Q). A piecewise cost is a variable that lies above each of its lines."""
    accounts, base = problem.accounts, problem.network.base_mva
    model.piecewise, model.above_line = pyo.VarList(), pyo.ConstraintList()
    terms = []
    for t in np.flatnonzero(accounts.hours).tolist():
        rate = sum(
            price * base * model.p[t, unit]
            for unit, price in enumerate(accounts.price_per_mwh[t].tolist())
            if price
        )
        for cost in accounts.running:
            power = base * (model.p if cost.power == "p_mw" else model.q)[t, cost.unit]
            if isinstance(cost.curve, Curve):
                rate += cost.curve(power)
                continue
            size = base * (max(abs(line.c1) for line in cost.curve.lines) or 1.0)
            highest = model.piecewise.add()
            highest.set_value(float(cost.curve(pyo.value(power))) / size)
            for line in cost.curve.lines:
                model.above_line.add(highest >= line(power) / size)
            rate += size * highest
        terms.append(float(accounts.hours[t]) * rate)
    return sum(terms)


def _add_contracts(model: Any, problem: Problem) -> Any:
    """burnt = Σ h · fuel(P) ≤ max_take, and the bill is price · paid.

    enforced: paid = burnt = min_take;  billed: paid ≥ burnt, min_take;  ignored: paid = burnt.
    Every row is divided by the contract's size.
    """
    accounts = problem.accounts
    names = [contract.name for contract in accounts.contracts]
    model.paid = pyo.Var(names, initialize=1.0)
    model.pay_for_burnt, model.min_take, model.max_take = (pyo.Constraint(names) for _ in range(3))
    bill = 0.0
    for contract in (x for x in accounts.contracts if x.curves or x.min_take):
        name, size = contract.name, contract.size
        burnt = paid = _total(model, problem, contract.curves) / size
        if accounts.is_enforced(contract):
            model.min_take[name] = burnt == contract.min_take / size
        elif np.isfinite(contract.max_take):
            model.max_take[name] = burnt <= contract.max_take / size
        if accounts.mode == "billed" and contract.min_take and contract.price:
            paid = model.paid[name]
            model.pay_for_burnt[name] = paid >= burnt
            model.min_take[name] = paid >= contract.min_take / size
        bill += contract.price * size * paid
    return bill


def _add_emissions(model: Any, problem: Problem) -> Any:
    """tonnes = Σ h · emission(P) ≤ max_t, for each pollutant."""
    model.emission_cap = pyo.ConstraintList()
    harm = 0.0
    for pollutant in (x for x in problem.accounts.pollutants if x.curves):
        tonnes = _total(model, problem, pollutant.curves)
        if np.isfinite(cap := pollutant.max_t):
            model.emission_cap.add(tonnes / (cap or 1.0) <= cap / (cap or 1.0))
        harm += pollutant.cost_per_t * tonnes
    return harm


def _total(model: Any, problem: Problem, curves: Mapping[int, Curve]) -> Any:
    base = problem.network.base_mva
    terms = (
        hours * curve(base * model.p[t, unit], pyo.exp)
        for t, hours in enumerate(problem.accounts.hours.tolist())
        for unit, curve in curves.items()
    )
    # Starting from a Pyomo zero keeps a sum of constants from turning its limit into a bool.
    return sum(terms, model.zero)


def _rows(matrix: sparse.csr_matrix) -> list[dict[int, complex]]:
    rows = matrix.tolil()
    return [dict(zip(*row, strict=True)) for row in zip(rows.rows, rows.data, strict=True)]
