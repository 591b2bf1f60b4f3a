import pytest

from launch.results.labels import Labels
from protocol.errors import InputError


@pytest.mark.parametrize(
    ("key", "values", "name"),
    [
        ("network.bs_cache", ["0", "5%"], "Cache of each BS (% of the library)"),
        ("network.bs_cache", ["1000000", "2000000"], "Cache of each BS (bytes)"),
        ("network.bs_cache", ["0", "1GB"], "Cache of each BS"),
        ("links.backhaul.delay", ["0.01"], "Backhaul delay (s)"),
        ("testbed.rate", ["10", "max"], "Request rate (requests/s)"),
        ("faults.1.duration", ["2"], "Length of the fault, no. 2 (s)"),
        ("parameters.k", ["2"], "k"),
        ("testbed.device_pools", ["2"], "Device pools"),
    ],
)
def test_a_key_has_a_plain_name_and_the_unit_that_its_values_need(key, values, name):
    assert Labels().key(key, values) == name


def test_a_name_may_hold_an_equals_sign_and_a_label_its_own_unit():
    labels = Labels(["cache=5%=k = 2", "latency_p95_ms=Tail [ms]"])
    assert (labels("cache=5%"), labels.metric("latency_p95_ms")) == ("k = 2", "Tail [ms]")
    assert list(labels.unused()) == []
    with pytest.raises(InputError, match="write OLD=NEW"):
        Labels(["lru"])
