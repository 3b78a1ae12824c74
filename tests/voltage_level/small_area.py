"""A 10 kV area of two stations behind a 20 kV step-down, small enough to enumerate."""

import copy

import pandapower as pp

import pp_planning as ppl

HOURS, PRICE = 3000, 100.0
# Name: MVA, kV, kV, iron kW, price.
TRAFOS = {
    "step 1": (1.0, 20, 10, 1.5, 40_000),
    "step 2.5": (2.5, 20, 10, 3.0, 105_000),
    "0.4 at 10": (0.4, 10, 0.4, 0.6, 9_000),
    "0.63 at 10": (0.63, 10, 0.4, 0.9, 13_000),
    "1 at 10": (1.0, 10, 0.4, 1.2, 24_000),
    "0.4 at 20": (0.4, 20, 0.4, 0.7, 10_000),
    "0.63 at 20": (0.63, 20, 0.4, 1.0, 15_000),
    "1 at 20": (1.0, 20, 0.4, 1.4, 27_000),
}
OLD_CABLE, OVERHEAD = "NA2XS2Y 1x70 RM/25 6/10 kV", "34-AL1/6-ST1A 10.0"
CABLES = {"NA2XS2Y 1x95 RM/25 12/20 kV": 50_000, "NA2XS2Y 1x240 RM/25 12/20 kV": 53_000}
_EMPTY = pp.create_empty_network()


def bare_area(cable_km=0.5, overhead_km=4.0, cable=OLD_CABLE):
    """Buses: 0 upper level, 1 busbar, 2 and 3 stations, 4 and 5 their LV sides."""
    net = copy.deepcopy(_EMPTY)
    for name, (mva, hv_kv, lv_kv, pfe_kw, _) in TRAFOS.items():
        data = {"sn_mva": mva, "vn_hv_kv": hv_kv, "vn_lv_kv": lv_kv, "pfe_kw": pfe_kw}
        data |= {"vk_percent": 5, "vkr_percent": 1, "i0_percent": 0.3, "shift_degree": 0}
        pp.create_std_type(net, data, name, "trafo")
    pp.create_buses(net, 6, [20, 10, 10, 10, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "step 1", name="step-down")
    pp.create_line(net, 1, 2, cable_km, cable)
    pp.create_line(net, 2, 3, overhead_km, OVERHEAD)
    pp.create_transformer(net, 2, 4, "0.4 at 10")
    pp.create_transformer(net, 3, 5, "0.4 at 10")
    pp.create_loads(net, [4, 5], [0.5, 0.7], [0.15, 0.2])
    return net


def priced_area(**lines):
    net = bare_area(**lines)
    ppl.create_trafo_options(net, "trafos", list(TRAFOS), [x[-1] for x in TRAFOS.values()])
    ppl.create_line_options(net, "cables", list(CABLES), CABLES.values())
    ppl.create_load_level(net, "peak", HOURS, price_per_mwh=PRICE)
    return net
