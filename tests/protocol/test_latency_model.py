import math
from random import Random

from protocol.network.latency_model import LatencyModel


def model_of(samples):
    model = LatencyModel()
    for size, seconds in samples:
        model.observe("bs:0", size, seconds, now=0)
    return model


def test_nothing_is_late_before_there_are_samples():
    assert model_of([(1000, 0.01)] * 3).late_after(1000) == math.inf


def test_large_reply_gets_the_time_that_the_bandwidth_needs():
    random = Random(1)
    sizes = [int(random.paretovariate(1.2) * 20_000) % 2_000_000 for _ in range(250)]
    model = model_of((size, 0.02 + size / 1e7 + random.uniform(0, 0.01)) for size in sizes)
    for size in (1000, 100_000, max(sizes)):
        slowest = 0.03 + size / 1e7
        assert slowest < model.late_after(size) < 1.5 * slowest
    assert model.late_after(50_000_000) > 5


def test_lateness_follows_a_lasting_change():
    assert model_of([(1000, 0.01)] * 300 + [(1000, 0.3)] * 5).late_after(1000) > 0.3
    assert model_of([(1000, 0.3)] * 300 + [(1000, 0.01)] * 300).late_after(1000) < 0.02


def test_source_is_queueing_while_its_replies_are_far_slower_than_they_were():
    model = model_of([(1000, 0.01)] * 50 + [(1000, 0.01 * step) for step in range(1, 300)])
    model.observe("bs:1", 1000, 0.012, now=0)
    assert (model.is_queueing("bs:0", now=1), model.is_queueing("bs:1", now=1)) == (True, False)
    model.observe("bs:0", 1000, 3, now=600)
    assert not model.is_queueing("bs:0", now=600)  # it has been like this for ten minutes
