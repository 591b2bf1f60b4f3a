"""Sizes, rates and times as people write them."""

import math
import re

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_DECIMAL = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_PREFIXES = _DECIMAL | {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SIZES = {"": 1} | {f"{prefix}b": factor for prefix, factor in _PREFIXES.items()}
_RATES = (
    {"": 1.0}
    | {f"{prefix}b/s": float(factor) for prefix, factor in _PREFIXES.items()}
    | {f"{prefix}{bits}": factor / 8 for prefix, factor in _PREFIXES.items() for bits in ("bps", "bit/s")}
)
_TIMES = {"": 1, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_FREQUENCIES = {"": 1} | {f"{prefix}hz": factor for prefix, factor in _DECIMAL.items()}
_LARGEST = 2.0**62


def _quantity(value: object, units: dict[str, float] | dict[str, int], expected: str) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        amount = value
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)) and match[2].lower() in units:
        amount = float(match[1]) * units[match[2].lower()]
    else:
        raise ValueError(f"{value!r} is not {expected}")
    if amount < 0:
        raise ValueError(f"{value!r} is negative")
    if not amount <= _LARGEST:
        raise ValueError(f"{value!r} is out of range")
    return amount


def parse_size(value: object) -> int:
    return round(_quantity(value, _SIZES, 'a size, such as 1024, "64KiB" or "1GB"'))


def parse_rate(value: object) -> float:
    """Bytes a second; infinite when unlimited."""
    if value == math.inf or (isinstance(value, str) and value.strip().lower() == "unlimited"):
        return math.inf
    if isinstance(value, str) and value.rstrip().endswith("b/s"):
        value = value.rstrip().removesuffix("b/s") + "bps"  # "Mb/s" is bits, as "MB/s" is bytes
    elif isinstance(value, str) and value.rstrip().endswith("Bps"):
        value = value.rstrip().removesuffix("Bps") + "B/s"
    return float(_quantity(value, _RATES, 'a rate, such as 1000, "1Gbps", "10MB/s" or "unlimited"'))


def parse_time(value: object) -> float:
    return float(_quantity(value, _TIMES, 'a time, such as 2, "20ms", "2s" or "1h"'))


def parse_frequency(value: object) -> float:
    return float(_quantity(value, _FREQUENCIES, 'a frequency, such as "20MHz"'))


def parse_percent(value: object) -> float:
    """A share, from text such as "5%"."""
    return _quantity(value, {"%": 0.01}, 'a share, such as "5%"')


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if abs(size) < 1000:
            return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.1f} TiB"


def format_rate(bytes_per_second: float) -> str:
    """A link's rate in bits a second, as links are rated and as scenarios usually give it."""
    bits = bytes_per_second * 8
    for prefix in ("T", "G", "M", "k"):
        if bits >= (factor := _DECIMAL[prefix.lower()]):
            return f"{bits / factor:g} {prefix}bps"
    return f"{bits:g} bps"
