"""The published test feeders, and nets from and to OpenDSS circuits."""

from .cases import feeder69, ieee13, ieee34, ieee37, ieee123
from .export import to_opendss
from .opendss import from_opendss

__all__ = ["feeder69", "from_opendss", "ieee13", "ieee34", "ieee37", "ieee123", "to_opendss"]
