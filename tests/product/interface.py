"""The public interface as plain data: names, arguments, and the command line's flags."""

import dataclasses
import inspect

import typer

import pp_planning as ppl
from pp_planning.cli import app


def arguments(function):
    """Each argument as [name, kind, whether it is required]."""
    return [
        [x.name, x.kind.name, x.default is x.empty and "VAR" not in x.kind.name]
        for x in inspect.signature(function).parameters.values()
        if not x.name.startswith("_")
    ]


def interface():
    public = {name: getattr(ppl, name) for name in ppl.__all__ if name != "networks"}
    public |= {
        f"networks.{name}": value
        for name, value in vars(ppl.networks).items()
        if inspect.isfunction(value) and not name.startswith("_")
    }
    found = {}
    for name, value in public.items():
        if inspect.isfunction(value):
            found[name] = arguments(value)
            continue
        # Users catch errors and may raise them, but make no results themselves.
        found[name] = arguments(value.__init__) if issubclass(value, Exception) else []
        fields = (
            [x.name for x in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        for member in [*dir(value), *fields]:
            if not member.startswith("_") and not hasattr(Exception, member):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = arguments(method) if inspect.isfunction(method) else []
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        found[f"pp-planning {name}".strip()] = [
            [flag, "KEYWORD_ONLY" if flag.startswith("-") else "POSITIONAL_ONLY", x.required]
            for x in command.params
            for flag in [*x.opts, *x.secondary_opts]
        ]
    return found
