"""The commands with which a plan is reviewed."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..core.errors import Fault, raise_faults
from .commands import app, finish, plan_and_save
from .options import (
    Crs,
    Decimal,
    Encoding,
    Out,
    Profiles,
    RunControl,
    Set,
    Study,
    TimeLimit,
    Unbalanced,
    read_profiles,
    read_settings,
)
from .terminal import reporting, say


@app.command()
def evaluate(
    source: Study,
    purchases: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="A saved plan's folder, or a table of stage, element, index and option.",
        ),
    ] = None,
    switching: Annotated[
        Path | None, Option(metavar="PATH", help="A table of stage, line and action.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default results/<name>_evaluated.")
    ] = None,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    profiles: Profiles = None,
    run_control: RunControl = None,
    unbalanced: Unbalanced = None,
    crs: Crs = None,
) -> None:
    """Price and check a given plan. With no purchases, show what doing nothing breaks."""
    with reporting():
        from ..files import read_csv_table, reading_as
        from ..results.plan import load_plan
        from ..studies.by_name import scaled
        from ..studies.expansion import evaluate_plan

        with reading_as(encoding, decimal):
            given: Any = purchases and (load_plan if purchases.is_dir() else read_csv_table)(
                purchases
            )
            switched = None if switching is None else read_csv_table(switching)

        def judge(net: Any, settings: dict[str, Any], _: Any) -> Any:
            net, keywords = scaled(net, settings)
            return evaluate_plan(net, given, switched, **keywords)

        settings = read_settings(set_, run_control=run_control, unbalanced=unbalanced)
        plan_and_save(
            source, settings, profiles, out, False, encoding, decimal, crs, judge, "_evaluated"
        )


@app.command()
def compare(
    folders: Annotated[
        list[str],
        Argument(metavar="PLAN...", help="Saved plans' folders, each alone or as NAME=FOLDER."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where results go.")] = Path(
        "results", "comparison"
    ),
) -> None:
    """Set saved plans side by side, with a page and a map."""
    with reporting():
        from ..results.comparison import compare_plans
        from ..results.plan import load_plan

        pairs = [
            (Path(x).resolve().name, x) if Path(x).is_dir() or "=" not in x else x.split("=", 1)
            for x in folders
        ]
        names = [name for name, _ in pairs]
        message = "names several plans; give each as NAME=FOLDER"
        raise_faults(Fault("plans", None, x, message) for x in names if names.count(x) > 1)
        comparison = compare_plans({name: load_plan(folder) for name, folder in pairs})
        say(f"{comparison!r}\nOpen {comparison.save(out) / 'comparison.html'} in a browser.")


@app.command()
def connect(
    source: Study,
    p_mw: Annotated[float, Option(metavar="MW", help="The power that is asked for.")],
    point: Annotated[
        list[str], Option(metavar="BUS=KM", help="A bus, and the km of new line to it. Repeatable.")
    ],
    element: Annotated[str, Option(metavar="KIND", help="What connects: sgen or load.")] = "sgen",
    max_voltage_rise: Annotated[
        float | None, Option(metavar="PU", help="How far it may move a voltage, such as 0.02.")
    ] = None,
    out: Out = None,
    time_limit: TimeLimit = None,
    set_: Set = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    profiles: Profiles = None,
) -> None:
    """Rank the points at which a generator or load could connect, by what each costs."""
    with reporting():
        from ..files.folders import claim, folder_for, require_writable
        from ..sources import load_study, source_name
        from ..studies.by_name import scaled
        from ..studies.expansion import connection_study

        points: Any = {int(x) if x.isdecimal() else x: km for x, km in read_settings(point).items()}
        settings = read_settings(set_, time_limit_s=time_limit)
        net, keywords = scaled(load_study(source, encoding=encoding, decimal=decimal), settings)
        out = out or folder_for(Path("results", f"{source_name(source)}_connection"), source)
        require_writable(out)
        keywords |= read_profiles(profiles, net, settings, encoding, decimal, with_prices=True)
        found = connection_study(net, p_mw, points, element, max_voltage_rise, **keywords)
        claim(found.save(out), source)
        say(f"{found!r}\nSaved in {out}.")
        finish(bool(found.plans))
