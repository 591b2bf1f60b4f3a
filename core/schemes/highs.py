"""Moved to `core.schemes.programs.highs`."""

from core.schemes.programs.highs import Program as Program
from core.schemes.programs.highs import load as load
