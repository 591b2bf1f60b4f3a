"""Moved to `core.schemes.common.packing`."""

from core.schemes.common.packing import descending as descending
from core.schemes.common.packing import first_fit as first_fit
from core.schemes.common.packing import take_prefix as take_prefix
from core.schemes.common.packing import take_units as take_units
