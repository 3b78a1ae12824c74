"""A small meshed net with one of every element that the batch power flow models."""

import pandapower as pp

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def every_element():
    net = pp.create_empty_network(sn_mva=7)
    kvs = {50: 110, 3: 110, 9: 20, 8: 20, 21: 20, 22: 20, 23: 20, 24: 20, 30: 10, 40: 0.4, 25: 20}
    for index, kv in kvs.items():
        pp.create_bus(net, kv, index=index)
    pp.create_bus(net, 20, index=26, in_service=False)
    pp.create_ext_grid(net, 50, 1.02, va_degree=5)
    pp.create_ext_grid(net, 3, 1.01, va_degree=4.5)
    pp.create_transformer(net, 50, 9, "25 MVA 110/20 kV", index=4, tap_pos=-1, parallel=2, df=0.9)
    pp.create_transformer(net, 23, 40, "0.4 MVA 20/0.4 kV", index=1)
    pp.create_transformer3w(net, 3, 8, 30, "63/25/38 MVA 110/20/10 kV", index=6, tap_pos=1)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0
    ends = {7: (9, 21), 2: (21, 22), 5: (8, 23), 11: (22, 23), 12: (22, 26), 13: (9, 23)}
    for index, (a, b) in ends.items():
        pp.create_line(net, a, b, 4, CABLE, index=index, parallel=1 + (index == 7))
    net.line.loc[13, "in_service"] = False
    pp.create_impedance(net, 21, 24, 0.02, 0.03, 5, rtf_pu=0.025, xtf_pu=0.03)
    pp.create_switch(net, 9, 8, "b", closed=False, index=10)
    pp.create_switch(net, 24, 25, "b", z_ohm=0.5, index=1)
    pp.create_switch(net, 23, 11, "l", closed=False, index=2)
    pp.create_switch(net, 22, 11, "l", index=3)
    pp.create_switch(net, 9, 4, "t", index=4)
    pp.create_switch(net, 8, 6, "t3", index=5)
    pp.create_switch(net, 3, 6, "t3", index=6)
    pp.create_load(net, 22, 3, 1, const_z_p_percent=30, const_i_q_percent=50, scaling=0.8, index=5)
    pp.create_loads(net, [40, 30, 25, 50, 26, 8], [0.2, 6, 1, 2, 1, 1], 0.05)
    pp.create_sgen(net, 22, 1.5, -0.2, sn_mva=3, index=3)
    pp.create_gen(net, 23, 2, 1.0, scaling=0.5)
    pp.create_storage(net, 21, 0.4, 2)
    pp.create_motor(net, 30, 0.5, 0.85)
    pp.create_shunt(net, 21, -0.5, 0.01)
    pp.create_ward(net, 24, 0.2, 0.1, 0.1, 0.05)
    pp.create_xward(net, 30, 0.2, 0.1, 0.1, 0.05, 0.5, 4, 1.0)
    pp.create_asymmetric_load(net, 40, 0.01, 0.02, 0.03)
    return net
