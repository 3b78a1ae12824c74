"""`sweep`: which runs there are, which are done already, and what is kept of each."""

import hashlib
import itertools
import json
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import PPJSONEncoder

from .. import __version__
from ..core.errors import Fault, InputError, PlanningWarning, raise_faults
from ..files import replacing_file, replacing_files, require_writable
from ..files.inverter_curves import with_plain_curves
from ..files.sheets import write_csv_table
from ..inputs.rules import COUNT, optional, value_faults
from ..inputs.schema import as_list
from ..results.plan import Plan
from ..results.storage import plain, slug
from ..sources import Source, load_study, source_name
from ..studies.by_name import planner, study_of, unknown_settings
from .executors import cores, run_locally, run_on_cluster
from .outcome import Sweep, outcome_row, sweep_table
from .runs import Failure, Run

MAX_RUNS = 100_000
_ROW_FILE = "run.json"
# Other runs are tried again: more luck, time or memory may change their end.
_FINAL = ("optimal", "feasible", "infeasible")

Net: TypeAlias = pandapowerNet | Source


def sweep(
    nets: Net | Iterable[Net] | Mapping[str, Net],
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    study: str | None = None,
    folder: Source | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | Callable[[int, int], None] = False,
    **settings: Any,
) -> Sweep:
    """Plan each net under every combination of the values in ``grid``.

    ``nets`` is one net, several, or several by name; each may also be what `load_study` takes.
    ``grid`` and ``settings`` hold keywords of the study's ``plan_*`` function, ``load_scaling``
    and ``sgen_scaling``. ``study`` is by default the one stored in each net, else expansion.

    Runs take place in ``workers`` local processes, or on the cluster of a Dask ``client``. A run
    that fails is a row like any other. With a ``folder``, each plan is saved as it comes, and runs
    found there are not repeated. Ctrl-C returns the rows so far. A ``progress`` function is told
    how many runs are done, and of how many.
    """
    named = _named(nets)
    values = {name: as_list(x) for name, x in (grid or {}).items()}
    raise_faults(_argument_faults(named, values, settings, workers, client))
    if folder is not None:
        require_writable(folder := Path(folder).expanduser())
    points = [dict(zip(values, x, strict=True)) for x in itertools.product(*values.values())]
    opened = {name: _opened(net, study) for name, net in named.items()}
    studies = dict.fromkeys(x.study for x in opened.values() if isinstance(x, Run))
    raise_faults(x for s in studies for x in unknown_settings(planner(s), [*values, *settings]))

    log = _RunLog(folder, _print_progress if progress is True else progress or None)
    for name, base in opened.items():
        log.enter(name, base, points, settings)
    try:
        log.report()
        outcomes = (
            run_locally(log.waiting, int(workers or cores()))
            if client is None
            else run_on_cluster(log.waiting, client)
        )
        with closing(outcomes):
            for key, outcome in outcomes:
                log.record(key, outcome)
    except KeyboardInterrupt:
        advice = " Run it again to resume." if folder else ""
        warnings.warn(f"The sweep was interrupted.{advice}", PlanningWarning, stacklevel=2)
    return log.result(list(values))


@dataclass
class _RunLog:
    """The runs of a sweep by their keys, which are also the names of their folders."""

    folder: Path | None
    listener: Callable[[int, int], None] | None
    entries: list[tuple[str, dict[str, Any], str]] = field(default_factory=list)
    waiting: dict[str, Run] = field(default_factory=dict)
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    plans: dict[str, Plan | Path] = field(default_factory=dict)

    def enter(
        self, name: str, base: Run | Failure, points: list[dict[str, Any]], fixed: dict[str, Any]
    ) -> None:
        """Add a net's run at each point of the grid."""
        fingerprint = _fingerprint(base)
        for point in points:
            settings = fixed | point
            digest = _digest([__version__, name, fingerprint, dict(sorted(settings.items()))])
            key = f"{slug(name)}_{digest[:12]}"
            self.entries.append((name, point, key))
            if isinstance(base, Failure):
                self.rows[key] = outcome_row(base)
            elif not self._recall(key):
                self.waiting[key] = Run(base.net, base.study, settings)

    def _recall(self, key: str) -> bool:
        if self.folder is not None:
            with suppress(OSError, ValueError, KeyError, TypeError):
                home = self.folder / "runs" / key
                row = json.loads((home / _ROW_FILE).read_text(encoding="utf-8"))
                if row["status"] in _FINAL:
                    self.rows[key] = row
                    self.plans |= {key: home} if "total_cost" in row else {}
        return key in self.rows

    def record(self, key: str, outcome: Plan | Failure) -> None:
        row = outcome_row(outcome)
        home = self.folder and self.folder / "runs" / key
        if isinstance(outcome, Plan):
            self.plans[key] = outcome.save(home, report=False) if home else outcome
        if home:
            # Last, because it marks the run as done.
            with replacing_file(home / _ROW_FILE) as draft:
                draft.write_text(json.dumps(row, indent=2), encoding="utf-8")
        self.rows[key] = row
        self.report()

    def report(self) -> None:
        if self.listener:
            self.listener(len(self.rows), len(self.rows.keys() | self.waiting.keys()))

    def result(self, varied: list[str]) -> Sweep:
        not_run = outcome_row(Failure("not run", "The sweep was interrupted."))
        rows, plans = [], {}
        for number, (name, point, key) in enumerate(self.entries):
            if key in self.plans:
                plans[number] = self.plans[key]
            place = {"folder": f"runs/{key}"} if isinstance(plans.get(number), Path) else {}
            rows.append((name, point, self.rows.get(key, not_run) | place))
        result = Sweep(*sweep_table(rows, varied), plans)
        if self.folder is not None:
            with replacing_files(self.folder, "sweep") as draft:
                write_csv_table(draft / "sweep.csv", result.table)
                result.plot().savefig(draft / "sweep.png", dpi=150)
        return result


def _named(nets: Any) -> dict[str, Any]:
    if isinstance(nets, Mapping) and not isinstance(nets, pandapowerNet):
        return {str(name): net for name, net in nets.items()}
    many = as_list(nets)
    names = [
        source_name(x) if isinstance(x, str | PathLike) else str(getattr(x, "name", "") or "net")
        for x in many
    ]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} ({n})": net
        for n, (name, net) in enumerate(zip(names, many, strict=True), 1)
    }


def _argument_faults(
    nets: Mapping[str, Any],
    grid: Mapping[str, list[Any]],
    settings: Mapping[str, Any],
    workers: Any,
    client: Any,
) -> Iterator[Fault]:
    if not nets:
        yield Fault("nets", None, None, "there are none")
    for name, net in nets.items():
        if not isinstance(net, pandapowerNet | str | PathLike):
            yield Fault("nets", name, None, f"must be a net or a path, not {type(net).__name__}")
    count = len(nets)
    for name, values in grid.items():
        count *= len(values)
        if not values:
            yield Fault("grid", None, name, "has no values")
        if name in settings:
            yield Fault("grid", None, name, "is both varied and set")
    if count > MAX_RUNS:
        yield Fault("grid", None, None, f"makes {count:,} runs, and the limit is {MAX_RUNS:,}")
    for name, values in ({name: [x] for name, x in settings.items()} | dict(grid)).items():
        if any(map(callable, values)):
            yield Fault("settings", None, name, "a function cannot be sent to other processes")
    yield from value_faults("sweep", None, {"workers": optional(COUNT)}, {"workers": workers})
    if client is not None and not hasattr(client, "scheduler_info"):
        yield Fault("sweep", None, "client", "must be a distributed.Client")
    if client is not None and workers is not None:
        yield Fault("sweep", None, "workers", "counts local processes; a cluster has its own")


def _opened(net: Net, study: str | None) -> Run | Failure:
    """The net and its study. A net that cannot be opened fails its own runs only."""
    try:
        opened = net if isinstance(net, pandapowerNet) else load_study(net)
    except InputError as error:
        return Failure.of(error)
    return Run(opened, study_of(opened, study), {})


def _fingerprint(base: Run | Failure) -> str:
    if isinstance(base, Failure):
        return base.message
    data = {
        name: value
        for name, value in sorted(base.net.items())
        if not name.startswith(("_", "res_")) and not name.endswith("converged")
    }
    return _digest([base.study, json.dumps(with_plain_curves(data), cls=PPJSONEncoder)])


def _digest(parts: list[Any]) -> str:
    def exact(value: Any) -> Any:
        if isinstance(value, pd.DataFrame | pd.Series):
            rows = pd.util.hash_pandas_object(value).to_numpy().tobytes()
            return [hashlib.sha256(rows).hexdigest(), plain(getattr(value, "columns", None))]
        if isinstance(value, Mapping):
            return {str(key): exact(x) for key, x in value.items()}
        return plain(value)

    return hashlib.sha256(json.dumps(list(map(exact, parts))).encode()).hexdigest()


def _print_progress(done: int, total: int) -> None:
    print(f"{done} of {total} runs done", file=sys.stderr, flush=True)
