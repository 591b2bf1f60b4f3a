"""The tables from which the compiled formula reads. They stand apart, so that loads need no numba."""

from typing import NamedTuple

import numpy as np

from protocol.tables import FloatArray, IntArray

CALL, BYTE, VARIANCE, STALLS = np.arange(4)
"""The columns of `Times.path`. The stalls for `stall_sizes` follow, and then those when forwarding."""


class Times(NamedTuple):
    """The paths of each base station under one load: from each peer, from the origin, and to its cell."""

    path: FloatArray  # [station, path, column]
    link_start: IntArray  # path p of station n crosses the links from link_start[n * paths + p] on
    link: IntArray
    link_byte: FloatArray  # the seconds that a byte takes on each link
    crossing: FloatArray  # zeros for each link, as room to work in
    forwarding: bool
