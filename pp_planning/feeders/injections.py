"""What stands at one bus: sources, loads, generators, shunts and their controls."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..inputs.phasing import OF_CAPACITOR_CONTROLS, OF_LOADS, SHARES, live
from .circuit import Bus, Circuit, Element
from .lines import Row, impedance_row

# Behind a source this stiff, a feeder of 10 MVA loses at most 0.001 pu.
_IDEAL_FROM_MVA = 10_000
# The powers of the voltage with which P and Q vary, by OpenDSS's load model.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_EXPONENTIAL, _ZIP = 4, 8
_GENERATOR_MODELS = {2: "is a constant impedance", 3: "holds its voltage"}


def sources(circuit: Circuit) -> tuple[list[Row], list[Row], list[Bus]]:
    """The grids, and for each that is not stiff its impedance and the bus behind that."""
    grids, impedances, buses = [], [], []
    for source in circuit.each("vsource"):
        bus, phases = source.buses[0], source.phases
        own: Row = {"ppl_phases": circuit.letters(source, source.nodes[0])}
        one, zero = (complex(circuit.number(f"r{x}"), circuit.number(f"x{x}")) for x in "10")
        if bus.vn_kv**2 * phases / 3 / abs(one) < _IDEAL_FROM_MVA:
            buses.append(Bus(str(source), bus.vn_kv, bus.position, {}))
            ohms = (x * 3 / phases for x in (one, zero if phases == 3 else (2 * one + zero) / 3))
            row = impedance_row(source, str(source), bus.name, *ohms)
            impedances.append(row | own)
            bus = buses[-1]
        else:
            own |= {"ppl_r_ohm": one.real, "ppl_x_ohm": one.imag}
            own |= {"ppl_r0_ohm": zero.real, "ppl_x0_ohm": zero.imag}
        # The phases lie evenly on a circle, and the base is the voltage between two of them.
        to_earth = circuit.number("basekv") / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        vm_pu = circuit.number("pu") * to_earth * math.sqrt(3) / bus.vn_kv
        grids.append(
            {"name": source.name, "bus": bus.name, "vm_pu": vm_pu, **own}
            | {"va_degree": circuit.number("angle"), "in_service": source.in_service}
        )
    return grids, impedances, buses


def _connection(circuit: Circuit, element: Element) -> tuple[str, bool]:
    """Its conductors, with any neutral but earth last, and whether it is in delta."""
    is_delta = circuit.text("conn").lower().startswith(("d", "ll"))
    nodes = [*element.nodes[0], *(x[0] for x in element.nodes[1:])]
    letters = circuit.letters(element, nodes[: element.phases + 1])
    if element.phases == 1:
        return "".join(sorted(letters.replace("e", ""))), len(live(letters)) == 2
    if is_delta and element.phases == 3:
        return letters[:3], True
    if is_delta or len(live(letters)) != element.phases:
        circuit.refuse(element, "it is neither in wye nor in a closed delta")
    return letters.removesuffix("e"), False


def loads(circuit: Circuit) -> tuple[list[Row], list[Row]]:
    """The loads and their models.

    pandapower averages the voltage dependence of a bus's loads, whatever their sizes, and gives it
    to the generators there too. So each load is given that of all at its bus together, and none
    beside a generator.
    """
    rows: list[Row] = []
    at_bus: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 3)))
    for load in circuit.each("load"):
        (api := circuit.dss.Loads).Name(load.name)
        (phases, is_delta), bus = _connection(circuit, load), load.buses[0]
        kv_share = api.kV() / (bus.kv_across(load.nodes[0]) if load.phases == 1 else bus.vn_kv)
        shares = _shares(circuit) / kv_share ** np.arange(3)
        terms = np.array([[api.kW()], [api.kvar()]]) / 1e3 * shares
        at_bus[bus.name] += abs(terms) * load.in_service
        p_mw, q_mvar = terms.sum(axis=1)
        model = {
            "kv_share": kv_share,
            "p_share": 1 / shares[0].sum(),
            "q_share": 1 / shares[1].sum(),
        }
        model = {x: round(y, 10) for x, y in model.items()} | {
            x: circuit.number(x) for x in OF_LOADS
        }
        zipv = " ".join(f"{x:.10g}" for x in api.ZipV()) if api.Model() == _ZIP else None
        rows.append(
            {"name": load.name, "bus": bus.name, "p_mw": p_mw, "q_mvar": q_mvar}
            | {"scaling": _scaling(circuit, load, is_delta), "in_service": load.in_service}
            | {"type": "delta" if is_delta else "wye", "ppl_phases": phases}
            | {"ppl_load_model": model | {"zipv": zipv, "status": circuit.text("status").lower()}}
        )
        if circuit.text("daily") or circuit.text("yearly") or circuit.text("duty"):
            circuit.simplified["Without its load shape"].append(str(load))
    for x in circuit.each("generator", "pvsystem", "storage"):
        at_bus[x.buses[0].name][:] = 0
    models: dict[tuple, str] = {}
    for row in rows:
        for power, terms in zip("pq", at_bus[row["bus"]], strict=True):
            _, current, impedance = 100 * (terms / (terms.sum() or 1.0))
            row[f"const_z_{power}_percent"] = impedance = round(impedance, 2)
            row[f"const_i_{power}_percent"] = round(min(round(current, 2), 100 - impedance), 2)
        key = tuple((row["ppl_load_model"] | {x: row[x] for x in SHARES}).items())
        row["ppl_load_model"] = models.setdefault(key, f"load model {len(models) + 1}")
    return rows, [{"name": name} | dict(key) for key, name in models.items()]


def _shares(circuit: Circuit) -> np.ndarray:
    """P and Q in rows, each as the factors of 1, |V| and |V|², with V in pu of its own rating."""
    load = circuit.dss.Loads
    if (model := load.Model()) == _ZIP:
        return np.reshape(load.ZipV()[:6], (2, 3))[:, ::-1]
    exponents = (load.CVRwatts(), load.CVRvars()) if model == _EXPONENTIAL else _EXPONENTS[model]
    # The mix of the two nearest whole exponents that has the same slope at 1 pu.
    return np.maximum(1 - abs(np.clip(exponents, 0, 2)[:, None] - np.arange(3)), 0)


def _scaling(circuit: Circuit, element: Element, is_delta: bool) -> float:
    """The load multiplier and the year's growth, which its admittance has in it."""
    load, is_single = circuit.dss.Loads, element.phases == 1
    if not (kva := abs(complex(load.kW(), load.kvar()))):
        return circuit.dss.Solution.LoadMult()
    siemens = abs(circuit.admittance()[0, 0]) / (2 if is_delta and not is_single else 1)
    kv = load.kV() / (1 if is_single or is_delta else 3**0.5)
    return round(1e3 * siemens * kv**2 * element.phases / kva, 9)


def generators(circuit: Circuit) -> Iterator[Row]:
    """Each gives what it gave in OpenDSS's solution."""
    for element in circuit.each("generator", "pvsystem"):
        model = circuit.number("model") if element.kind == "generator" and element.enabled else 1
        if model in _GENERATOR_MODELS:
            circuit.refuse(element, f"it {_GENERATOR_MODELS[int(model)]}; give it model=1")
        row = _fixed_power(circuit, element, -element.power_mva())
        # OpenDSS does not hold a generator to its rating.
        rating = max(circuit.number("kva") / 1e3, abs(element.power_mva()))
        row["type"] = "delta" if row.pop("ppl_delta") else "wye"
        yield row | {"sn_mva": rating}


def storages(circuit: Circuit) -> Iterator[Row]:
    for element in circuit.each("storage"):
        capacity = {"max_e_mwh": circuit.number("kwhrated") / 1e3}
        yield _fixed_power(circuit, element, element.power_mva()) | capacity


def shunts(circuit: Circuit) -> Iterator[Row]:
    """Capacitors and reactors, with the steps that are switched in."""
    for element in circuit.each("capacitor", "reactor"):
        if (bus := element.buses[0]) is not element.buses[-1]:
            continue
        if not (u := bus.phasors([x for nodes in element.nodes for x in nodes])).any():
            if element.phases > 1 or any(element.nodes[-1]):
                circuit.refuse(element, "it joins neutrals")
            z = 1 / complex(circuit.admittance()[0, 0])
            row: Row = {
                "name": element.name,
                "bus": bus.name,
                "p_mw": 0.0,
                "q_mvar": 0.0,
                "step": 1,
            }
            row |= {"max_step": 1, "in_service": element.in_service}
            yield row | {"ppl_phases": "n", "ppl_r_ohm": z.real, "ppl_x_ohm": z.imag}
            continue
        step = max_step = 1
        if is_capacitor := element.kind == "capacitor":
            step, max_step = (
                element.steps * (not any(element.opened)),
                int(circuit.number("numsteps")),
            )
        power = complex(u @ (circuit.admittance() @ u).conj()) * bus.vn_kv**2 / 3
        # Rounding to 1 mW removes the noise of the sum from a lossless bank.
        row = _fixed_power(circuit, element, complex(max(round(power.real, 9), 0.0), power.imag))
        row["in_service"] |= is_capacitor and element.enabled
        yield row | {"step": step, "max_step": max_step, "ppl_label": element.label}


def capacitor_controls(circuit: Circuit) -> Iterator[Row]:
    """One that goes by voltage also has the ``bus`` and the band of pandapower's controller."""
    for control in circuit.each("capcontrol"):
        kind = {"powerfactor": "pf"}.get(kind := circuit.text("type").lower(), kind)
        if not control.enabled or circuit.dss.Solution.ControlMode() < 0:
            circuit.left_out.append(str(control))
            continue
        capacitor = circuit.named[f"capacitor.{circuit.text('capacitor').lower()}"]
        metered = circuit.named.get(circuit.text("element").lower())
        if kind not in ("current", "voltage", "kvar", "pf"):
            circuit.simplified["Goes by time, so its capacitor stays as it is"].append(str(control))
            continue
        if metered is None or metered.kind not in ("line", "transformer", "reactor", "capacitor"):
            circuit.refuse(control, "it meters neither a branch nor a capacitor")
        capacitor.label, metered.label = str(capacitor), str(metered)
        row: Row = {"capacitor": capacitor.label, "type": kind, "meters": metered.label}
        row |= {x: circuit.phase(x) for x in ("ptphase", "ctphase")}
        row |= {x: circuit.number(x) for x in OF_CAPACITOR_CONTROLS}
        row |= {"voltoverride": circuit.flag("voltoverride")}
        row |= {"at_bus": circuit.label_of_bus(circuit.text("vbus"))}
        if kind == "voltage":
            circuit.dss.Circuit.SetActiveElement(str(capacitor))
            bus, is_delta = (
                metered.buses[int(row["terminal"]) - 1],
                _connection(circuit, capacitor)[1],
            )
            pu = row["ptratio"] / 1e3 / bus.vn_kv * (1 if is_delta else 3**0.5)
            row |= {
                "bus": bus.name,
                "low_pu": row["onsetting"] * pu,
                "high_pu": row["offsetting"] * pu,
            }
        yield row


def _fixed_power(circuit: Circuit, element: Element, mva: complex) -> Row:
    phases, is_delta = _connection(circuit, element)
    return {
        "name": element.name,
        "bus": element.buses[0].name,
        "p_mw": mva.real,
        "q_mvar": mva.imag,
    } | {"in_service": element.in_service, "ppl_phases": phases, "ppl_delta": is_delta}
