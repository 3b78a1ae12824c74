"""The bundled cases, and makers of random ones."""

from .studies.design.cases import *  # noqa: F403
from .studies.dispatch.cases import *  # noqa: F403
from .studies.district.cases import *  # noqa: F403
from .studies.expansion.cases import *  # noqa: F403
from .studies.voltage_level.cases import *  # noqa: F403
