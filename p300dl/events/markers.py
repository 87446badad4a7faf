"""Until their users import Dialects from ``dialects``; ``own_markers`` then takes this name."""

from p300dl.events.dialects import Dialects as Dialects
from p300dl.events.own_markers import Malformed as Malformed
from p300dl.events.own_markers import Marker as Marker
