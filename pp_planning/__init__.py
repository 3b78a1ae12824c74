"""Least-cost grid planning for pandapower nets, confirmed by AC power flow."""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ._api import *  # noqa: F403


# pandapower takes seconds to import, and `pp-planning --help` should not wait for it.
def __getattr__(name: str) -> Any:
    from importlib import import_module, util

    # `from . import networks` comes here too, perhaps while the public names are being imported.
    if name.isidentifier() and not name.startswith("_") and util.find_spec(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)
    if name == "__all__" or not name.startswith("_"):
        api = import_module("._api", __name__)
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
