"""`edgecache bench codec`: the speed of each codec that is installed."""

import os
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Annotated

import typer

_PACKET_BYTES = 64 << 10
_CASES = ((16, 4), (128, 15), (1024, 114))
"""K, and the packets that one BS holds under `survive = 1`: of five BSs at first, and then of ten."""


def _calls_a_second(work: Callable[[], object], seconds: float) -> float:
    count, start = 0, process_time()
    while (elapsed := process_time() - start) < seconds or not count:
        work()
        count += 1
    return count / elapsed


def codec_rates(name: str, needed: int, lost: int, packet_bytes: int, seconds: float) -> tuple[float, float]:
    """Contents a second on one core: making `lost` parity packets, and restoring as many originals."""
    from protocol.coding import mds
    from protocol.coding.packets import Bundle, span

    codec = mds.installed_codecs()[name]
    originals = Bundle(span(0, needed), os.urandom(needed * packet_bytes), b"")
    survivors = mds.encode(originals, span(lost, needed), codec)
    return (
        _calls_a_second(partial(mds.encode, originals, span(needed, lost), codec), seconds),
        _calls_a_second(partial(mds.decode, survivors, needed, codec), seconds),
    )


def command(
    seconds: Annotated[
        float, typer.Option(min=0.01, max=60, help="About how long each measurement takes.")
    ] = 0.5,
) -> None:
    """Measure the speed of the built-in erasure codec, and of leopard if it is installed."""
    from protocol.coding.mds import installed_codecs

    line = "{:<10}{:>8}{:>6}{:>14}{:>14}".format
    print(line("codec", "K", "lost", "encode MB/s", "decode MB/s"), flush=True)
    for needed, lost in _CASES:
        for name in installed_codecs():
            rates = codec_rates(name, needed, lost, _PACKET_BYTES, seconds)
            speeds = (f"{rate * needed * _PACKET_BYTES / 1e6:,.0f}" for rate in rates)
            print(line(name, needed, lost, *speeds), flush=True)
