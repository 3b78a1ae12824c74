"""Reinforcement of real nets, beside a rule-based baseline.

python benchmarks/reinforcement.py [NET ...] [--time-limit S]
"""

import argparse
import copy

import pandapower as pp
import pandapower.networks as pn
from harness import allow_equipment, percent, print_row, quiet, timed
from rule_based import rule_based_cost

import pp_planning as ppl

# Name, R, X, C, rating and price: typical 20 kV aluminium cables, with illustrative prices.
REFERENCE_CABLES = [
    ("Al 185", 0.161, 0.117, 273, 0.362, 80_000),
    ("Al 240", 0.122, 0.112, 304, 0.421, 90_000),
    ("Al 400", 0.078, 0.104, 368, 0.535, 110_000),
    ("2 x Al 400", 0.039, 0.052, 736, 1.07, 160_000),
]
MV_LEVELS = [(1.0, 0.0, 1.035), (0.1, 0.9, 1.015)]


def simbench_net(kind):
    import simbench

    net = simbench.get_simbench_net(f"1-MV-{kind}--2-sw")
    net.storage["in_service"] = False
    del net["profiles"]
    return net


NETS = {
    "cigre_mv": pn.create_cigre_network_mv,
    "cigre_lv": pn.create_cigre_network_lv,
    "mv_oberrhein": pn.mv_oberrhein,
    "kerber": pn.kb_extrem_vorstadtnetz_trafo_1,
    "european_lv": lambda: balanced(pn.ieee_european_lv_asymmetric()),
    **{f"simbench_{x}": lambda x=x: simbench_net(x) for x in ("rural", "semiurb", "urban", "comm")},
    "lv_schutterwald": pn.lv_schutterwald,
}


def balanced(net):
    """The phases of each load added up."""
    phases = net.asymmetric_load
    p_mw, q_mvar = (phases.filter(regex=f"^{x}_[abc]_").sum(axis=1) for x in "pq")
    pp.create_loads(net, phases.bus, p_mw, q_mvar, scaling=phases.scaling)
    net.asymmetric_load = phases.iloc[:0]
    return net


def stress(net, levels, low, high):
    """Raise loads and generation in steps of 10 % until a limit breaks, then by 25 % more."""
    trial, factor = copy.deepcopy(net), 1.0
    while True:
        for load, sgen, slack in levels:
            trial.load["scaling"] = net.load.scaling * load * factor
            trial.sgen["scaling"] = net.sgen.scaling * sgen * factor
            trial.ext_grid["vm_pu"] = slack or net.ext_grid.vm_pu
            if not ppl.validate(
                trial, min_vm_pu=low, max_vm_pu=high, max_loading_percent=100, require_radial=False
            ).ok:
                return 1.25 * factor
        factor *= 1.1


def study(name):
    """The net with its options, the stress, the levels and the voltage band."""
    is_simbench = name.startswith("simbench") or name == "reference"
    net = simbench_net("rural") if name == "reference" else NETS[name]()
    levels, band = (MV_LEVELS, (0.965, 1.055)) if is_simbench else ([(1.0, 1.0, None)], (0.9, 1.1))
    factor = 1.0
    if name == "reference":
        for std_type, r, x, c, i, price in REFERENCE_CABLES:
            pp.create_std_type(
                net,
                {"r_ohm_per_km": r, "x_ohm_per_km": x, "c_nf_per_km": c, "max_i_ka": i},
                std_type,
            )
            ppl.create_line_option(net, "cables", std_type, price)
        ppl.allow_upgrade(net, "line", net.line.index, "cables")
    else:
        factor = stress(net, levels, *band)
        allow_equipment(net)
    levels = [(load * factor, sgen * factor, slack) for load, sgen, slack in levels]
    for number, (load, sgen, slack) in enumerate(levels):
        ppl.create_load_level(
            net, f"level {number}", 8760 / len(levels), load, sgen, slack_vm_pu=slack
        )
    ppl.set_settings(net, min_vm_pu=band[0], max_vm_pu=band[1], max_loading_percent=100)
    return net, factor, levels, band


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nets", nargs="*", default=["reference", *NETS])
    parser.add_argument("--time-limit", type=float, default=20)
    arguments = parser.parse_args()
    quiet()
    columns = "Gap", "First plan", "Time", "Memory"
    print_row("Net", "Buses", "Stress", "Rules", "No switching", "Gap", "Switching", *columns)
    for name in arguments.nets:
        net, factor, levels, band = study(name)
        limit = arguments.time_limit * (3 if name == "lv_schutterwald" else 1)
        # The one loop of lv_schutterwald has to be opened in any plan.
        looped = ppl.validate(net).violations.query("kind in ('loop', 'joined_sources')").detail
        lines = {
            int(x.split()[1]) for loop in looped for x in loop.split(", ") if x.startswith("line")
        }
        opened = net.switch.index[(net.switch.et == "l") & net.switch.element.isin(lines)][:1]
        fixed = copy.deepcopy(net)
        fixed.switch.loc[opened, "closed"] = False
        same = timed("expansion", fixed, reconfigure=False, time_limit_s=limit)
        ours = timed("expansion", net, time_limit_s=limit)
        assert same.valid and ours.valid
        print_row(
            name,
            f"{len(net.bus):,}",
            f"{factor:.2f}",
            f"{rule_based_cost(fixed, levels, *band):,.0f}",
            f"{same.spent:,.0f}",
            percent(same.gap),
            f"{ours.spent:,.0f}",
            percent(ours.gap),
            f"{ours.time_to():.1f} s",
            f"{ours.seconds:.0f} s",
            f"{ours.memory_mb:,.0f} MB",
        )


if __name__ == "__main__":
    main()
