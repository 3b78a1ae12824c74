"""What to tell a user whose solver does not load."""

from ..core.errors import Fault

_PACKAGES = {
    "highs": '"highspy>=1.16,<1.17"',
    "pounce": '"pyomo-pounce>=0.13,<0.14" "pounce-solver>=0.13,<0.14"',
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "knitro": "knitro",
}


def missing_solver(name: str, error: Exception | None = None) -> Fault:
    """``error`` is what loading it raised, if it is there at all."""
    cause = (
        f"Pyomo finds no solver {name!r}" if error is None else f"{name!r} does not load ({error})"
    )
    package = _PACKAGES.get(name.partition("_")[0])
    cure = f"run: pip install {package}" if package else "install it, and put it on the PATH"
    return Fault("settings", None, "solver", f"{cause}; {cure}")
