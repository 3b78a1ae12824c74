"""The commands. Each imports what it needs, so that ``--help`` does not wait for pandapower."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ..core.clock import Progress
from ..core.errors import Fault, InputError, raise_faults
from .options import (
    SOURCES,
    Crs,
    Decimal,
    Encoding,
    Kind,
    Level,
    Net,
    Out,
    Profiles,
    RunControl,
    Set,
    ShowProgress,
    Stage,
    Study,
    Switchable,
    TimeLimit,
    Unbalanced,
    read_grid,
    read_profiles,
    read_settings,
    read_switchable,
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
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    crs: Crs = None,
) -> None:
    """Plan a study and save the result. Ctrl-C takes the best plan so far."""
    with reporting():
        settings = read_settings(
            set_,
            study=study,
            time_limit_s=time_limit,
            run_control=run_control,
            unbalanced=unbalanced,
        )
        plan_and_save(source, settings, profiles, out, progress, encoding, decimal, crs)


@app.command()
def reconfigure(
    source: Net,
    switchable: Switchable = None,
    out: Out = None,
    time_limit: TimeLimit = None,
    set_: Set = None,
    progress: ShowProgress = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    crs: Crs = None,
) -> None:
    """Find the radial switch state with the least losses."""
    with reporting():
        settings = read_settings(
            set_,
            study="reconfiguration",
            time_limit_s=time_limit,
            switchable=read_switchable(switchable),
            run_control=run_control,
            unbalanced=unbalanced,
        )
        plan_and_save(source, settings, profiles, out, progress, encoding, decimal, crs)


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
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    crs: Crs = None,
) -> None:
    """Find the cheapest upgrades that keep a net within limits, at illustrative prices."""
    with reporting():
        settings = read_settings(
            set_,
            study="reinforcement",
            time_limit_s=time_limit,
            load_scaling=load_scaling,
            sgen_scaling=sgen_scaling,
            run_control=run_control,
            unbalanced=unbalanced,
        )
        plan_and_save(source, settings, profiles, out, progress, encoding, decimal, crs)


@app.command()
def validate(
    source: Net,
    meshed: Annotated[bool, Option("--meshed", help="Accept loops and joined sources.")] = False,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to save the tables.")] = None,
    outages: Annotated[
        bool | None,
        Option(
            "--outages/--no-outages",
            help="Whether supply must come back after any one fault. It must under a rule.",
        ),
    ] = None,
    switchable: Switchable = None,
    stage: Stage = None,
    level: Level = None,
) -> None:
    """Check a net by AC power flow, in all its stages, levels and time steps."""
    with reporting():
        from ..inputs.scope import read_scope
        from ..sources import load_study
        from ..studies.by_name import scaled, unknown_settings
        from ..validation.any_net import validate as validate_net
        from ..validation.outages import check_outages

        settings = read_settings(
            set_,
            require_radial=False if meshed else None,
            switchable=read_switchable(switchable),
            n_minus_1=outages,
            run_control=run_control,
            unbalanced=unbalanced,
            stage=stage,
            level=level,
        )
        elements = settings.pop("elements", None)
        raise_faults(unknown_settings(validate_net, settings))
        net, keywords = scaled(load_study(source, encoding=encoding, decimal=decimal), settings)
        keywords |= read_profiles(profiles, net, settings, encoding, decimal)
        with_outages = read_scope(net, {"n_minus_1": keywords.pop("n_minus_1", None)}).n_minus_1
        validation = validate_net(net, **keywords, n_minus_1=False)
        say(repr(validation))
        tables = {"violations": validation.violations, "power_flows": validation.summary}
        tables |= {"steps": validation.steps} if len(validation.steps) else {}
        is_secure = True
        if with_outages:
            keywords.pop("require_radial", None)
            check = check_outages(net, elements, **keywords)
            say(repr(check))
            tables["outages"], is_secure = check.outages, check.ok
        if out is not None:
            _save(out, "validation", tables)
        finish(validation.ok and is_secure)


@app.command()
def reliability(
    source: Net,
    switching_h: Annotated[
        float | None, Option(metavar="H", help="The time that switching takes. By default 1.")
    ] = None,
    switchable: Switchable = None,
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    stage: Stage = None,
    level: Level = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to save the tables.")] = None,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find SAIFI, SAIDI, CAIDI and the energy not supplied."""
    with reporting():
        from ..sources import load_study
        from ..studies.by_name import scaled, unknown_settings
        from ..studies.expansion import reliability as find_indices

        settings = read_settings(
            set_,
            switching_h=switching_h,
            switchable=read_switchable(switchable),
            run_control=run_control,
            unbalanced=unbalanced,
            stage=stage,
            level=level,
        )
        raise_faults(unknown_settings(find_indices, settings))
        net, keywords = scaled(load_study(source, encoding=encoding, decimal=decimal), settings)
        found = find_indices(
            net, **keywords, **read_profiles(profiles, net, settings, encoding, decimal)
        )
        say(f"{found!r}\n{found.feeders.to_string(max_rows=30)}")
        if out is not None:
            loads, feeders = found.loads.reset_index(names="load"), found.feeders.reset_index()
            _save(out, "reliability", {"loads": loads, "feeders": feeders, "faults": found.faults})


@app.command()
def suggest(
    source: Study,
    target: Annotated[
        Path, Argument(metavar="TARGET", help="The new study: .json, .xlsx or a folder.")
    ],
    catalogue: Annotated[str, Option(metavar="NAME", help="The line catalogue to build from.")],
    max_km: Annotated[float, Option(metavar="KM", help="The greatest length of a line.")],
    detour: Annotated[float, Option(help="A line's length over the straight way.")] = 1.3,
    vn_kv: Annotated[float | None, Option(metavar="KV", help="The voltage level.")] = None,
    unit: Annotated[str | None, Option(help="Of the geodata: degrees, m or km.")] = None,
    force: Annotated[bool, Option("--force", help="Replace a study that is there.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Add candidate ties and feeders to a study, from its geodata."""
    with reporting():
        from ..sources import load_study, save_study
        from ..studies.expansion import suggest_lines

        _require_free(target, force)
        net = load_study(source, encoding=encoding, decimal=decimal)
        if lines := suggest_lines(net, catalogue, max_km, detour, vn_kv=vn_kv, unit=unit):
            say(net.line.loc[lines, ["name", "length_km"]].round(3).to_string())
        say(f"Wrote {save_study(net, target)}, with {len(lines)} new candidate line(s).")


@app.command()
def hosting(
    source: Annotated[str, Argument(metavar="NET", help=f"{SOURCES} Or a saved plan's folder.")],
    element: Annotated[str, Option(metavar="KIND", help="What connects: sgen or load.")] = "sgen",
    buses: Annotated[
        str | None, Option(metavar="A,B,...", help="Bus indices. By default all.")
    ] = None,
    power_factor: Annotated[
        float | None, Option(help="Below 1 it draws reactive power; if negative it supplies it.")
    ] = None,
    max_voltage_rise: Annotated[
        float | None, Option(metavar="PU", help="How far it may move a voltage, such as 0.02.")
    ] = None,
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    stage: Stage = None,
    level: Level = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default results/<name>_hosting.")
    ] = None,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Find the most generation or load that each bus takes, as a table and a map."""
    with reporting():
        from ..files.folders import claim, folder_for, require_writable
        from ..hosting import hosting_capacity, plot_hosting_capacity
        from ..results.plan import load_plan
        from ..sources import load_study, source_name
        from ..studies.by_name import scaled, unknown_settings

        chosen = buses and [int(x) if x.strip().isdecimal() else x for x in buses.split(",")]
        settings = read_settings(
            set_,
            element=None if element == "sgen" else element,
            buses=chosen,
            power_factor=power_factor,
            max_voltage_rise=max_voltage_rise,
            run_control=run_control,
            unbalanced=unbalanced,
            stage=stage,
            level=level,
        )
        raise_faults(unknown_settings(hosting_capacity, settings))
        out = out or folder_for(Path("results", f"{source_name(source)}_hosting"), source)
        require_writable(out)
        plan = load_plan(source) if Path(source, "summary.json").is_file() else None
        given = plan.to_net() if plan else load_study(source, encoding=encoding, decimal=decimal)
        net, keywords = scaled(given, settings)
        raise_faults(
            Fault("settings", None, name, "cannot be given with a plan; name one of its nets")
            for name in settings
            if plan and name not in keywords
        )
        keywords |= read_profiles(profiles, net, settings, encoding, decimal)
        table = hosting_capacity(plan or net, **keywords)
        shown = table.dropna(axis=1, how="all").sort_values("p_mw").astype({"p_mw": "float32"})
        say(shown.where(shown.notna(), "").to_string(max_rows=30))
        figures = {"hosting": plot_hosting_capacity(net, table)}
        _save(out, "hosting", {"hosting": table.reset_index()}, figures)
        claim(out, source)
        finish(not (table.already_broken & (table.kind != "unsupplied")).any())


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
        finish(result.table.valid.all())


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

        _require_free(target, force)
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


def plan_and_save(
    source: str,
    settings: dict[str, Any],
    profiles: str | None,
    out: Path | None,
    progress: bool | None,
    encoding: str | None,
    decimal: str | None,
    crs: str | None,
    planner: Callable[[Any, dict[str, Any], Any], Any] | None = None,
    suffix: str = "",
) -> None:
    """``planner`` takes the net, the settings and a listener. By default it runs the study."""
    with status_line("Reading the study", progress) as show:
        from ..files.folders import claim, folder_for, require_writable
        from ..results.geojson import to_degrees_from
        from ..sources import load_study, source_name
        from ..studies.by_name import run_study

        net = load_study(source, encoding=encoding, decimal=decimal)
        out = out or folder_for(Path("results", source_name(source) + suffix), source)
        require_writable(out)
        to_degrees_from(crs or net.get("ppl_settings", {}).get("crs"))  # Before any long work.
        settings |= read_profiles(profiles, net, settings, encoding, decimal, with_prices=True)
        show("Looking for a first plan")

        def tell(state: Progress) -> None:
            show(f"{state}   (Ctrl-C takes the best so far)" if state.best_cost else str(state))

        study = settings.pop("study", None)
        plan = planner(net, settings, tell) if planner else run_study(net, study, settings, tell)
        show("Writing the results")
        try:
            claim(plan.save(out, crs=crs), source)
        except OSError:
            say(repr(plan))
            raise
    say(repr(plan))
    say(f"Saved in {out}. Open {out / 'report.html'} in a browser.")
    finish(plan.validation.ok)


def _require_free(target: Path, force: bool) -> None:
    if not force and (target.is_file() or any(target.glob("*.csv"))):
        raise InputError([Fault(str(target), None, None, "exists; --force replaces it")])


def _save(
    out: Path, kind: str, tables: dict[str, Any], figures: dict[str, Any] | None = None
) -> None:
    from ..files import replacing_files
    from ..files.sheets import write_csv_table

    with replacing_files(out, kind) as draft:
        for name, table in tables.items():
            write_csv_table(draft / f"{name}.csv", table)
        for name, figure in (figures or {}).items():
            figure.savefig(draft / f"{name}.png", dpi=150)
        names = sorted(x.name for x in draft.iterdir())
    say(f"Saved in {out}: {', '.join(names)}.")


def finish(is_valid: bool) -> None:
    raise typer.Exit(0 if is_valid else NO_VALID_PLAN)
