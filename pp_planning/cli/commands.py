"""The commands. Each imports what it needs, so that ``--help`` does not wait for pandapower."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ..core.clock import Progress
from ..core.errors import Fault, InputError, raise_faults
from .options import (
    SOURCES,
    Decimal,
    Encoding,
    Kind,
    Net,
    Out,
    Set,
    ShowProgress,
    Study,
    TimeLimit,
    read_grid,
    read_settings,
)
from .terminal import NO_VALID_PLAN, reporting, say, status_line

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"pp_planning {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Least-cost grid planning for pandapower nets, confirmed by AC power flow.

    Exit status: 0 valid, 1 limits broken or no plan, 2 bad input.
    """


@app.command()
def run(
    source: Study,
    study: Kind = None,
    out: Out = None,
    time_limit: TimeLimit = None,
    set_: Set = None,
    progress: ShowProgress = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Plan a study and save the result. Ctrl-C takes the best plan so far."""
    with reporting():
        settings = read_settings(set_, study=study, time_limit_s=time_limit)
        _plan(source, settings, out, progress, encoding, decimal)


@app.command()
def reconfigure(
    source: Net,
    switchable: Annotated[
        str | None,
        Option(metavar="WHICH", help="switches (the default), all, or lines such as 3,7,12."),
    ] = None,
    out: Out = None,
    time_limit: TimeLimit = None,
    set_: Set = None,
    progress: ShowProgress = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find the radial switch state with the least losses."""
    with reporting():
        parts = (switchable or "").split(",")
        lines = [int(x) for x in parts] if all(x.strip().isdecimal() for x in parts) else None
        settings = read_settings(
            set_, study="reconfiguration", time_limit_s=time_limit, switchable=lines or switchable
        )
        _plan(source, settings, out, progress, encoding, decimal)


@app.command()
def reinforce(
    source: Net,
    load_scaling: Annotated[float | None, Option(help="Multiplies every load.")] = None,
    sgen_scaling: Annotated[float | None, Option(help="Multiplies every static generator.")] = None,
    out: Out = None,
    time_limit: TimeLimit = None,
    set_: Set = None,
    progress: ShowProgress = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find the cheapest upgrades that keep a net within limits, at illustrative prices."""
    with reporting():
        settings = read_settings(
            set_,
            study="reinforcement",
            time_limit_s=time_limit,
            load_scaling=load_scaling,
            sgen_scaling=sgen_scaling,
        )
        _plan(source, settings, out, progress, encoding, decimal)


@app.command()
def validate(
    source: Net,
    meshed: Annotated[bool, Option("--meshed", help="Accept loops and joined sources.")] = False,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Check a net, as it stands, by AC power flow."""
    with reporting():
        from ..sources import load_study
        from ..studies.by_name import scaled, unknown_settings
        from ..validation.validate import validate as validate_net

        settings = read_settings(set_, require_radial=False if meshed else None)
        raise_faults(unknown_settings(validate_net, settings))
        net, keywords = scaled(load_study(source, encoding=encoding, decimal=decimal), settings)
        validation = validate_net(net, **keywords)
        say(repr(validation))
        _finish(validation.ok)


@app.command()
def sweep(
    sources: Annotated[list[str], Argument(metavar="STUDY...", help=SOURCES)],
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=A,B,...", help="A setting and its values. Repeatable."),
    ] = None,
    study: Kind = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="Where results go. Runs found there are not repeated.")
    ] = Path("results", "sweep"),
    time_limit: TimeLimit = None,
    set_: Set = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes. By default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
    progress: ShowProgress = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Run a study over a grid of settings, or over many nets."""
    with reporting():
        from ..files import reading_as
        from ..sweeps import sweep as run_sweep
        from ..sweeps.executors import connect

        settings = read_settings(set_, study=study, time_limit_s=time_limit)
        raise_faults(
            Fault("settings", None, name, "is no setting of a study")
            for name in ("nets", "grid", "folder", "workers", "client", "progress")
            if name in settings
        )
        with (
            reading_as(encoding, decimal),
            connect(scheduler) as client,
            status_line("Starting", progress) as show,
        ):
            result = run_sweep(
                sources,
                read_grid(vary),
                folder=out,
                workers=workers,
                client=client,
                progress=lambda done, total: show(f"{done} of {total} runs done"),
                **settings,
            )
        say(repr(result))
        say(f"Saved in {out}. The table is sweep.csv, and its plot sweep.png.")
        _finish(result.table.valid.all())


@app.command()
def init(
    source: Net,
    target: Annotated[
        Path, Argument(metavar="TARGET", help="A workbook (.xlsx), or a folder for CSV tables.")
    ],
    study: Kind = None,
    force: Annotated[bool, Option("--force", help="Replace a study that is there.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Write a net as a workbook to fill in, with empty planning tables."""
    with reporting():
        from ..sources import load_study, save_template

        if not force and (target.is_file() or any(target.glob("*.csv"))):
            raise InputError([Fault(str(target), None, None, "exists; --force replaces it")])
        save_template(load_study(source, encoding=encoding, decimal=decimal), target, study)
        say(f"Wrote {target}. Fill it in, then: pp-planning run {target}")


@app.command("list")
def list_cases() -> None:
    """Name the bundled cases."""
    with reporting():
        from ..sources import bundled_cases

        cases = bundled_cases()
        width = max(map(len, cases), default=0)
        for name, make in cases.items():
            summary = " ".join((make.__doc__ or "").split("\n\n")[0].split())
            say(f"{name:<{width}}  {summary}")


def _plan(
    source: str,
    settings: dict[str, Any],
    out: Path | None,
    progress: bool | None,
    encoding: str | None,
    decimal: str | None,
) -> None:
    with status_line("Reading the study", progress) as show:
        from ..files import require_writable
        from ..sources import load_study, source_name
        from ..studies.by_name import run_study

        net = load_study(source, encoding=encoding, decimal=decimal)
        out = out or Path("results", source_name(source))
        require_writable(out)
        show("Looking for a first plan")

        def tell(state: Progress) -> None:
            show(f"{state}   (Ctrl-C takes the best so far)" if state.best_cost else str(state))

        plan = run_study(net, settings.pop("study", None), settings, tell)
        show("Writing the results")
        try:
            plan.save(out)
        except OSError:
            say(repr(plan))
            raise
    say(repr(plan))
    say(f"Saved in {out}. Open {out / 'report.html'} in a browser.")
    _finish(plan.validation.ok)


def _finish(is_valid: bool) -> None:
    raise typer.Exit(0 if is_valid else NO_VALID_PLAN)
