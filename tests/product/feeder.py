"""A study small enough to plan by hand, and comparisons of nets."""

import copy
import functools

import pandapower as pp
import pandas as pd

import pp_planning as ppl

IS_PANDAPOWER_3_4 = pp.__version__.startswith("3.4.")

THIN, THICK = "NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV"
PRICE_PER_KM = 60_000
FIRST_KM = 1.234
MARKUP = '<img src="x" onerror="document.title=1"><script>document.title=2</script>'
MATHS = r"$\nonsense{$ 北"


def feeder(names=("Umspannwerk Süd", "Çiğli", "007", "NA")):
    """Three cables in a row, of 8.7 MVA each. The first carries 7 MW, and 10.5 MW in 2035."""
    return copy.deepcopy(_feeder(tuple(names)))


@functools.cache
def _feeder(names):
    net = pp.create_empty_network(name="Feeder")
    buses = pp.create_buses(net, 4, 20.0, name=list(names), index=[10, 3, 7, 20])
    pp.create_ext_grid(net, buses[0])
    pp.create_lines(net, buses[:-1], buses[1:], [FIRST_KM, 0.5, 2.0], THIN, index=[5, 2, 9])
    pp.create_loads(net, buses[1:], [4.0, 1.75, 1.25], [0.5, 0.25, 0.0])
    ppl.create_stages(net, [2030, 2035], load_scaling=[1.0, 1.5])
    ppl.create_load_level(net, "Winter Peak", 1000)
    ppl.create_load_level(net, "low", 7760, load_scaling=0.5)
    ppl.create_line_option(net, "Kabel", THICK, PRICE_PER_KM)
    ppl.allow_upgrade(net, "line", net.line.index, "Kabel")
    ppl.set_level_power(net, "load", 2, "Winter Peak", 1.25)
    ppl.set_settings(net, study="expansion", interest_rate=0.04)
    return net


def assert_same_study(read, net):
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_")):
            # An empty column of ours means what no column means.
            columns = [x for x in table if not x.startswith("ppl_") or table[x].notna().any()]
            if IS_PANDAPOWER_3_4:  # It writes "" for no text, and lacks some later columns.
                columns = [x for x in columns if (table[x].notna() & table[x].ne("")).any()]
            pd.testing.assert_frame_equal(
                *(x[columns].sort_index().mask(pd.isna) for x in (read[name], table)),
                check_index_type=False,
                rtol=1e-13,
                obj=name,
            )
    for name in ("name", "f_hz", "sn_mva", "user_pf_options", "std_types"):
        assert read[name] == net[name]
    assert read.get("ppl_settings") == net.get("ppl_settings", {"format_version": 1})


def files_of(folder):
    """The content of every file in the folder, hidden ones too."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
