"""Until its users import from ``series.clock``."""

from p300dl.formats.series.clock import filled as filled
from p300dl.formats.series.clock import find_breaks as find_breaks
