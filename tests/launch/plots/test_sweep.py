import math

import pytest
from matplotlib.figure import Figure

from launch.plots.sweep import draw_schemes
from launch.results.sweep_tables import SeedMean


@pytest.mark.parametrize(
    ("values", "places", "scale"),
    [
        (["10%", "2%", "5%"], [0.02, 0.05, 0.1], "linear"),
        (["1GB", "1MB", "30MB"], [1e6, 3e7, 1e9], "log"),
        (["0", "20ms", "1s"], [0, 0.02, 1], "linear"),
        (["1Gbps", "unlimited"], [0, 1], "linear"),
        (["5%", "1GB"], [0, 1], "linear"),
    ],
)
def test_values_of_one_kind_get_a_true_axis(values, places, scale):
    panel = Figure().add_subplot()
    draw_schemes(
        panel, {("lru", value): {"net_offload": SeedMean(1, 0.5, None)} for value in values}, "net_offload"
    )
    assert list(panel.lines[0].get_xdata()) == pytest.approx(places)
    assert panel.get_xscale() == scale


def test_a_mean_has_its_interval_and_a_failed_point_leaves_a_gap():
    panel = Figure().add_subplot()
    draw_schemes(
        panel, {("lru", "2"): {}, ("lru", "1"): {"net_offload": SeedMean(3, 0.5, 0.1)}}, "net_offload"
    )
    assert list(panel.lines[0].get_ydata()) == pytest.approx([50, math.nan], nan_ok=True)
    assert panel.collections[0].get_segments()[0].tolist() == [[1, 40], [1, 60]]
