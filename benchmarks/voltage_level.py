"""The voltage-level study on the bundled case and on nets of pandapower.networks.

python benchmarks/voltage_level.py synthetic cigre_mv case33bw oberrhein
"""

import argparse

import pandapower as pp
import pandapower.networks as pn

import pp_planning as ppl


def oberrhein() -> pp.pandapowerNet:
    """mv_oberrhein with its MV/LV stations, and a 33 kV stage added to both of its substations."""
    net = pn.mv_oberrhein(include_substations=True)
    for index in net.trafo.index[net.trafo.vn_hv_kv == 110]:
        busbar = net.trafo.lv_bus[index]
        middle = pp.create_bus(net, 33.0)
        net.bus.at[middle, "geo"] = net.bus.geo[busbar]
        net.trafo.loc[index, ["lv_bus", "vn_lv_kv", "sn_mva"]] = middle, 33.0, 40.0
        net.switch.loc[
            (net.switch.et == "t") & (net.switch.element == index) & (net.switch.bus == busbar),
            "bus",
        ] = middle
        pp.create_transformer_from_parameters(net, middle, busbar, 25, 33, 20, 0.46, 10, 17, 0.1)
    return net


NETS = {
    "synthetic": ppl.networks.synthetic_voltage_level,
    "cigre_mv": pn.create_cigre_network_mv,
    "case33bw": pn.case33bw,
    "oberrhein": oberrhein,
    "oberrhein_bare": pn.mv_oberrhein,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("nets", nargs="+", choices=list(NETS))
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--gap", type=float)
    args = parser.parse_args()
    for name in args.nets:
        plan = ppl.plan_voltage_level(NETS[name](), time_limit_s=args.time_limit, gap=args.gap)
        gap = "none" if plan.gap is None else f"{plan.gap:.3%}"
        print(f"{name}: {plan.alternative}, {plan.status}, gap {gap}, {plan.runtime_s:.1f} s")
        print(plan.alternatives.drop(columns="level_kv").to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
