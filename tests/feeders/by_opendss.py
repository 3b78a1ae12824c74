"""Small scripts, and what a plain OpenDSS makes of them."""

from opendssdirect import dss

HEAD = """Clear
New Circuit.small basekv=12.47 pu=1.02 bus1=s MVAsc3=1e6 MVAsc1=1e6
New Linecode.three nphases=3 r1=0.3 x1=0.4 r0=0.9 x0=1.3 c1=10 c0=5 units=km normamps=300
New Linecode.one nphases=1 rmatrix=[0.8] xmatrix=[0.5] cmatrix=[6] units=km normamps=120
New Line.trunk bus1=s bus2=a linecode=three length=4000 units=m
"""
TAIL = "\nSet VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"
SOLVE = "Set MaxIterations=100 MaxControlIter=100 Tolerance=1e-7\nSolve"


def solved(*commands):
    """The voltage of each bus and phase."""
    dss.Basic.AllowChangeDir(False)
    dss.Commands("\n".join([*commands, SOLVE]))
    nodes = (x.split(".") for x in dss.Circuit.AllNodeNames())
    pairs = zip(nodes, dss.Circuit.AllBusMagPu(), strict=True)
    return {(bus, "abc"[int(n) - 1]): vm for (bus, n), vm in pairs if n in "123" and vm > 0.1}


def holds(*commands, low=0.9, high=1.1):
    """Within the voltage band, the ratings and 2 % of unbalance."""
    vm_pu = solved(*commands).values()
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        _, positive, negative = dss.Bus.SeqVoltages()
        if positive > 0 and negative > 0.02001 * positive:
            return False
    within = low - 1e-5 <= min(vm_pu) and max(vm_pu) <= high + 1e-5
    return dss.Solution.Converged() and within and max(dss.PDElements.AllPctNorm()) <= 100.001


def by_name(net, validation):
    table = validation.phase_voltages
    return dict(
        zip(zip(table.bus.map(net.bus.name), table.phase, strict=True), table.vm_pu, strict=True)
    )
