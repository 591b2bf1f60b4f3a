import math

import pytest

from core.units import format_rate, parse_rate, parse_size, parse_time


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_size, "64KiB", 65536),
        (parse_size, "1.5 gb", 1_500_000_000),
        (parse_rate, "1Gbps", 125e6),
        (parse_rate, "10MB/s", 10e6),
        (parse_rate, "10MBps", 10e6),
        (parse_rate, "10Mb/s", 1.25e6),
        (parse_rate, "Unlimited", math.inf),
        (parse_time, "20ms", 0.02),
        (parse_time, "1h", 3600),
    ],
)
def test_quantities_read_as_people_mean_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("value", ["fast", "5 parsecs", -1, True, math.nan, "1e99", None])
@pytest.mark.parametrize("parse", [parse_size, parse_rate, parse_time])
def test_nonsense_is_refused_by_name(parse, value):
    with pytest.raises(ValueError, match=str(value)):
        parse(value)


@pytest.mark.parametrize(
    ("given", "echoed"),
    [
        ("1Mbps", "1 Mbps"),
        ("2.5Gbps", "2.5 Gbps"),
        ("10MB/s", "80 Mbps"),
        ("800kbps", "800 kbps"),
        (5, "40 bps"),
    ],
)
def test_a_rate_is_echoed_in_bits_and_reads_back(given, echoed):
    assert format_rate(parse_rate(given)) == echoed
    assert parse_rate(echoed) == parse_rate(given)
