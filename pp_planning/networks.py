"""The test feeders, and all that the studies' ``cases`` modules list: bundled and random cases."""

from typing import TYPE_CHECKING

from .core.study import all_studies
from .feeders import *  # noqa: F403

for _cases in filter(None, (study.module("cases") for study in all_studies().values())):
    globals().update({name: getattr(_cases, name) for name in _cases.__all__})

if TYPE_CHECKING:  # For editors, which run no code.
    from .studies.design.cases import *  # noqa: F403
    from .studies.dispatch.cases import *  # noqa: F403
    from .studies.district.cases import *  # noqa: F403
    from .studies.expansion.cases import *  # noqa: F403
    from .studies.voltage_level.cases import *  # noqa: F403
