"""The figures that hold a candidate's place in pandapower's tables until a type is bought."""

PLACEHOLDERS: dict[str, dict[str, float]] = {
    "line": {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "c_nf_per_km": 0.0, "max_i_ka": 0.1},
    "trafo": {
        "sn_mva": 1.0,
        "vk_percent": 6.0,
        "vkr_percent": 1.0,
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
    },
    "sgen": {"p_mw": 0.0},
    "shunt": {"q_mvar": 0.0},
    "storage": {"p_mw": 0.0, "max_e_mwh": 0.0},
}
