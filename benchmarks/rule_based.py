"""The baseline for reinforcement, on plain pandapower: fix the worst violation, rerun, repeat."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph


def rule_based_cost(study, levels, low, high):
    """What the rules spend, or infinity if they get stuck.

    ``levels`` are (load scaling, sgen scaling, slack voltage or None). An overloaded element gets
    the cheapest option that carries its flow. For a voltage, the element on the way from the source
    is upgraded that takes most off the drop for its price.
    """
    net, spent = copy.deepcopy(study), {}
    graph = create_nxgraph(net)
    paths = nx.multi_source_dijkstra_path(graph, set(net.ext_grid.bus))
    while (worst := _worst(net, study, levels, low, high)) is not None:
        kind, where, result = worst
        if kind == "bus":
            steps = [(a, b, key) for a, b in nx.utils.pairwise(paths[where]) for key in graph[a][b]]
            sign = 1 if result["bus"].vm_pu[where] < low else -1
            offers = [
                (
                    -sign
                    * (result["bus"].vm_pu[a] - result["bus"].vm_pu[b])
                    * (1 - x["z"] / _now(net, key)["z"])
                    / max(x["cost"] - spent.get(key, 0), 1),
                    key,
                    x,
                )
                for a, b, key in steps
                for x in _options(study, key)
                if x["z"] < 0.999 * _now(net, key)["z"]
            ]
        else:
            key = kind, where
            now = _now(net, key)["rating"]
            need = now * result[kind].loading_percent[where] / 100
            offers = [
                ((max(need - x["rating"], 0), x["cost"]), key, x)
                for x in _options(study, key)
                if x["rating"] > now * 1.001
            ]
        if not offers:
            return np.inf
        _, key, option = min(offers, key=lambda offer: offer[0])
        _install(net, study, key, option)
        spent[key] = option["cost"]
    return sum(spent.values())


def _worst(net, study, levels, low, high):
    """Overloads come first, as mending them also helps the voltage."""
    found = []
    for load, sgen, slack in levels:
        net.load["scaling"], net.sgen["scaling"] = (
            study.load.scaling * load,
            study.sgen.scaling * sgen,
        )
        net.ext_grid["vm_pu"] = slack or study.ext_grid.vm_pu
        pp.runpp(net, numba=False, max_iteration=50)
        result = {x: net[f"res_{x}"].copy() for x in ("bus", "line", "trafo")}
        beyond = np.maximum(low - net.res_bus.vm_pu, net.res_bus.vm_pu - high)
        if beyond.max() > 1e-5:
            found.append((beyond.max(), "bus", beyond.idxmax(), result))
        for element in ("line", "trafo"):
            if (loading := result[element].loading_percent).max() > 100.001:
                found.append((loading.max(), element, loading.idxmax(), result))
    return max(found, key=lambda x: x[0])[1:] if found else None


def _figures(element, data, circuits):
    if element == "line":
        z = complex(data["r_ohm_per_km"], data["x_ohm_per_km"]) / circuits
        return {"z": z.real + 0.3 * z.imag, "impedance": z, "rating": data["max_i_ka"] * circuits}
    return {
        "z": data["vk_percent"] / data["sn_mva"] / circuits,
        "rating": data["sn_mva"] * circuits,
    }


def _now(net, key):
    row = net[key[0]].loc[key[1]]
    return _figures(key[0], row, row.parallel)


def _options(study, key):
    element, index = key
    if f"ppl_{element}_option" not in study:
        return
    row, table = study[element].loc[index], study[f"ppl_{element}_option"]
    for option in table[table.catalogue == row.get("ppl_catalogue")].to_dict("records"):
        data = study.std_types[element][option["std_type"]]
        price = option["cost_per_km"] * row.length_km if element == "line" else option["cost"]
        if not option.get("parallel"):
            yield _figures(element, data, row.parallel) | {
                "cost": price * row.parallel,
                "std_type": option["std_type"],
            }
            continue
        # Two lines side by side, as one: they share the current by their admittances.
        pair = _now(study, key), _figures(element, data, 1)
        z = 1 / sum(1 / x["impedance"] for x in pair)
        joint = {
            "r_ohm_per_km": z.real,
            "x_ohm_per_km": z.imag,
            "c_nf_per_km": row.c_nf_per_km * row.parallel + data["c_nf_per_km"],
            "max_i_ka": min(x["rating"] * abs(x["impedance"] / z) for x in pair),
            "parallel": 1,
        }
        yield _figures(element, joint, 1) | {"cost": price, "data": joint}


def _install(net, study, key, option):
    element, index = key
    net[element].at[index, "parallel"] = study[element].at[index, "parallel"]
    data = option.get("data") or study.std_types[element][option["std_type"]]
    for column in net[element].columns.intersection(list(data)).difference(["shift_degree"]):
        if not column.startswith("tap_"):
            net[element].at[index, column] = data[column]
