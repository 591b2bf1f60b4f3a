"""Near-optimal plans for problems (11) and (23), each with a bound on the optimum."""

from typing import cast

import numpy as np

ZERO = cast(int, np.int64(0))
"""Starts a count in a compiled loop. With a plain 0, numba compiles the functions that take it twice."""
