"""Balanced equivalents of what stands at one bus: sources, loads, generators and shunts."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .circuit import Bus, Circuit, Element
from .lines import Row, impedance_row

# Behind a source this stiff, a feeder of 10 MVA loses at most 0.001 pu.
_IDEAL_FROM_MVA = 10_000
# The powers of the voltage with which P and Q vary, by OpenDSS's load model.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_IMPEDANCE, _EXPONENTIAL, _ZIP = 2, 4, 8


def sources(circuit: Circuit) -> tuple[list[Row], list[Row], list[Bus]]:
    """The grids, and for each that is not stiff its impedance and the bus behind that."""
    grids, impedances, buses = [], [], []
    for source in circuit.each("vsource"):
        bus, phases = source.buses[0], source.phases
        z_pu = complex(circuit.number("r1"), circuit.number("x1")) * 3 / phases / bus.vn_kv**2
        if 1 / abs(z_pu) < _IDEAL_FROM_MVA:
            buses.append(Bus(str(source), bus.vn_kv, bus.position, {}))
            impedances.append(impedance_row(source, str(source), bus.name, z_pu))
            bus = buses[-1]
        # The phases lie evenly on a circle, and the base is the voltage between two of them.
        to_earth = circuit.number("basekv") / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        vm_pu = circuit.number("pu") * to_earth * math.sqrt(3) / bus.vn_kv
        grids.append(
            {"name": source.name, "bus": bus.name, "vm_pu": vm_pu}
            | {"va_degree": circuit.number("angle"), "in_service": source.in_service}
        )
    return grids, impedances, buses


def loads(circuit: Circuit) -> list[Row]:
    """pandapower averages the voltage dependence of a bus's loads, whatever their sizes.

    So each load is given that of all the loads at its bus together.
    """
    rows: list[Row] = []
    at_bus: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 3)))
    for load in circuit.each("load"):
        circuit.dss.Loads.Name(load.name)
        terms = _load_terms(circuit, load)
        is_variable = circuit.text("status").lower() == "variable"
        scaling = circuit.dss.Solution.LoadMult() if is_variable else 1.0
        at_bus[load.buses[0].name] += abs(terms) * load.in_service
        p_mw, q_mvar = terms.sum(axis=1)
        rows.append(
            {"name": load.name, "bus": load.buses[0].name, "p_mw": p_mw, "q_mvar": q_mvar}
            | {"scaling": scaling, "in_service": load.in_service}
        )
        if circuit.text("daily") or circuit.text("yearly") or circuit.text("duty"):
            circuit.simplified["Without its load shape"].append(str(load))
    for row in rows:
        for power, terms in zip("pq", at_bus[row["bus"]], strict=True):
            _, current, impedance = 100 * (terms / (terms.sum() or 1.0))
            row[f"const_z_{power}_percent"] = impedance = round(impedance, 2)
            row[f"const_i_{power}_percent"] = min(round(current, 2), 100 - impedance)
    return rows


def _load_terms(circuit: Circuit, element: Element) -> np.ndarray:
    """P and Q in rows, each as the factors of 1, |V| and |V|², with V in pu of the bus."""
    load, bus = circuit.dss.Loads, element.buses[0]
    if (model := load.Model()) == _ZIP:
        shares = np.reshape(load.ZipV()[:6], (2, 3))[:, ::-1]
        is_exact = bool((shares >= 0).all())
    else:
        exponents = (
            (load.CVRwatts(), load.CVRvars()) if model == _EXPONENTIAL else _EXPONENTS[model]
        )
        # The mix of the two nearest whole exponents that has the same slope at 1 pu.
        shares = np.maximum(1 - abs(np.clip(exponents, 0, 2)[:, None] - np.arange(3)), 0)
        is_exact = set(exponents) <= {0, 1, 2}
    if not is_exact:
        circuit.simplified["Varies with voltage only roughly as in OpenDSS"].append(str(element))
    kv = bus.kv_across(element.nodes[0]) if element.phases == 1 else bus.vn_kv
    nominal = kv / load.kV()
    is_beyond = bus.voltages and not load.Vminpu() <= nominal * bus.mean_vm_pu <= load.Vmaxpu()
    if is_beyond and model != _IMPEDANCE:
        note = "Beyond Vminpu or Vmaxpu, where only OpenDSS makes it a constant impedance"
        circuit.simplified[note].append(str(element))
    return np.array([[load.kW()], [load.kvar()]]) / 1e3 * shares * nominal ** np.arange(3)


def generators(circuit: Circuit) -> Iterator[Row]:
    """Each gives what it gave in OpenDSS's solution."""
    for element in circuit.each("generator", "pvsystem"):
        if element.kind == "generator" and circuit.number("model") == 3:
            circuit.simplified["Holds its voltage, but here its output"].append(str(element))
        yield _fixed_power(element, -element.power_mva) | {"sn_mva": circuit.number("kva") / 1e3}


def storages(circuit: Circuit) -> Iterator[Row]:
    for element in circuit.each("storage"):
        capacity = {"max_e_mwh": circuit.number("kwhrated") / 1e3}
        yield _fixed_power(element, element.power_mva) | capacity


def shunts(circuit: Circuit) -> Iterator[Row]:
    """Capacitors and reactors, with the steps that are switched in."""
    for element in circuit.each("capacitor", "reactor"):
        if (bus := element.buses[0]) is not element.buses[-1]:
            continue
        if not (u := bus.phasors([x for nodes in element.nodes for x in nodes])).any():
            circuit.left_out.append(str(element))
            continue
        states = [1]
        if element.kind == "capacitor":
            circuit.dss.Capacitors.Name(element.name)
            states = circuit.dss.Capacitors.States()
        step, max_step = int(sum(states)), len(states)
        if step:
            power = complex(u @ (circuit.admittance() @ u).conj()) * bus.vn_kv**2 / 3 / step
        else:
            kv = bus.kv_across(element.nodes[0] + [0]) if element.phases == 1 else bus.vn_kv
            rated = circuit.dss.Capacitors.kvar() / 1e3 / max_step
            power = -1j * rated * (kv / circuit.dss.Capacitors.kV()) ** 2
        # Rounding to 1 mW removes the noise of the sum from a lossless bank.
        power = complex(max(round(power.real, 9), 0.0), power.imag)
        yield _fixed_power(element, power) | {"step": step, "max_step": max_step}


def _fixed_power(element: Element, mva: complex) -> Row:
    place = {"name": element.name, "bus": element.buses[0].name}
    return place | {"p_mw": mva.real, "q_mvar": mva.imag, "in_service": element.in_service}
