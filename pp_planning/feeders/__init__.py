"""The published test feeders, and balanced equivalents of OpenDSS circuits."""

from .cases import feeder69, ieee13, ieee34, ieee37, ieee123
from .opendss import from_opendss

__all__ = ["feeder69", "from_opendss", "ieee13", "ieee34", "ieee37", "ieee123"]
