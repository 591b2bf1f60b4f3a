"""The inner loop of `survival.spread_in_order`."""

import numpy as np

from core.compiled import compiled
from protocol.tables import FloatArray, IntArray


@compiled
def spread(order: IntArray, packets: IntArray, traffic: FloatArray, free: IntArray, stored: IntArray) -> None:
    """Move slots from `free` to `stored`, for each content of `order` that still fits with its parity."""
    count = len(free)
    appeal = np.zeros(count)
    for content in order:
        room, roomiest, asked = 0, 0, 0.0
        for station in range(count):
            room, roomiest = room + free[station], max(roomiest, free[station])
            asked += traffic[station, content]
        if packets[content] > room - roomiest:
            continue

        # The least t for which the other stations hold K packets, at most t each, without the roomiest.
        share, enough = 1, packets[content]
        while share < enough:
            middle, fitting = (share + enough) // 2, 0
            for station in range(count):
                fitting += min(middle, free[station])
            if fitting - min(middle, roomiest) >= packets[content]:
                enough = middle
            else:
                share = middle + 1

        # The stations that ask most go first, but less so as they fill up, since the last contents need all.
        for station in range(count):
            appeal[station] = (traffic[station, content] + asked / count) * float(free[station]) ** 4
        unplaced = packets[content] + share
        while unplaced:
            station = int(np.argmax(appeal))
            stored[station, content] = min(share, free[station], unplaced)
            free[station] -= stored[station, content]
            unplaced -= stored[station, content]
            appeal[station] = -1
