"""Moved to `core.schemes.common.routing`."""

from core.schemes.common.routing import cheapest_first as cheapest_first
from core.schemes.common.routing import cover_idle_pairs as cover_idle_pairs
from core.schemes.common.routing import route as route
