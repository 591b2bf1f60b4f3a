import numpy as np

from launch.workloads.schedule import own_arrival_times


def test_whole_seconds_are_spread_in_order_by_the_seed(trace):
    seconds = [0] * 50 + [1] + [5] * 50
    workload = trace("time,url\n" + "".join(f"{1000 + second},/a\n" for second in seconds))
    times = own_arrival_times(workload, 1)
    assert np.floor(times).tolist() == workload.requests.time.tolist() == seconds
    assert (np.diff(times) > 0).all() and times[0] < 0.2 and times[49] > 0.8
    assert (
        times.tolist() == own_arrival_times(workload, 1).tolist() != own_arrival_times(workload, 2).tolist()
    )


def test_finer_and_generated_times_stay_as_they_are(trace, build):
    assert own_arrival_times(trace("time,url\n7,/a\n7,/a\n7.5,/a\n"), 1).tolist() == [0, 0, 0.5]
    assert own_arrival_times(build(users=60, requests=3), 1).tolist() == [0, 1, 2]
