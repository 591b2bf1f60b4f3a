"""Moved to `core.schemes.common.survival`."""

from core.schemes.common.survival import spread_in_order as spread_in_order
