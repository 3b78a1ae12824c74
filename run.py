"""Run a command in this checkout's own environment, which is set up on first use.

python3 run.py pp-planning run expansion14 --out results
python3 run.py pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def set_up(extras):
    """Install the checkout, unless that was done here for this very pyproject.toml."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}"
    if stamp.is_file() and stamp.read_text() == wanted:
        return
    print(f"Setting up {ENVIRONMENT} ...", file=sys.stderr, flush=True)
    if not (ENVIRONMENT / "pyvenv.cfg").is_file():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [str(PROGRAMS / "python"), "-m", "pip", "install", "-q", "--disable-pip-version-check"]
    if subprocess.call([*pip, "-e", f"{ROOT}{extras}"]):
        sys.exit("The installation failed; see pip's message above.")
    stamp.write_text(wanted)


def main(command):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("pp_planning needs Python 3.11 or later.")
    if not command:
        sys.exit(__doc__)
    is_benchmark = any("benchmarks" in word for word in command[1:2])
    set_up("" if command[0] == "pp-planning" else "[benchmarks]" if is_benchmark else "[dev]")
    program = [str(PROGRAMS / command[0]), *command[1:]]
    try:
        process = subprocess.Popen(program)
    except FileNotFoundError:
        sys.exit(f"The environment has no program {command[0]!r}.")
    # Ctrl-C is for the command, which answers it with its best plan.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return process.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
