"""All outages of real nets: the verdicts, the CPU time, and whether `runpp` agrees.

python benchmarks/security.py [NET ...] [--load-scaling X] [--confirm]
"""

import argparse
import time

from harness import print_row, quiet
from reinforcement import NETS

import pp_planning as ppl

STATUSES = "restored", "no_route", "limits_broken"
USUAL = ["mv_oberrhein", *(name for name in NETS if name.startswith("simbench"))]


def disagreements(check):
    """The outages whose own net gets another verdict from `validate`."""
    count = 0
    for row in check.outages.query("limiting_kind != 'switchings'").to_dict("records"):
        kinds = set(ppl.validate(check.to_net(row["element"], row["index"])).violations.kind)
        count += bool(kinds - {"unsupplied"}) != (row["status"] == "limits_broken")
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nets", nargs="*", default=USUAL)
    parser.add_argument("--load-scaling", type=float, default=1.0)
    parser.add_argument("--confirm", action="store_true", help="solve every outage by runpp")
    arguments = parser.parse_args()
    quiet()
    check_outages = ppl.check_outages
    print_row("Net", "Outages", *STATUSES, "Not proved", "CPU", "runpp disagrees")
    for name in arguments.nets:
        net = NETS[name]()
        net.load["scaling"] *= arguments.load_scaling
        started = time.process_time()
        check = check_outages(net)
        seconds, table = time.process_time() - started, check.outages
        counts = len(table), *((table.status == x).sum() for x in STATUSES), (~table.proved).sum()
        wrong = str(disagreements(check)) if arguments.confirm else "not run"
        print_row(name, *map(str, counts), f"{seconds:.1f} s", wrong)


if __name__ == "__main__":
    main()
