from hypothesis import given
from hypothesis import strategies as st

from protocol.caching.handover import home_stations
from protocol.messages.lists import Activity, ActivityLog, Stays


@given(st.lists(st.lists(st.integers(0, 40), max_size=12), max_size=6))
def test_log_keeps_the_latest_requests_once_in_any_order_of_arrival(batches):
    log = ActivityLog(length=10)
    for batch in batches:
        log.add(Activity.of(*[batch] * 6))
    seen = {request for batch in batches for request in batch}
    assert log.rows().content.tolist() == sorted(request for request in seen if request > max(seen) - 10)


def test_home_is_the_longest_stay_and_the_lowest_station_on_a_tie():
    assert home_stations(Stays.of([0, 0, 1, 1, 1], [0, 2, 3, 1, 2], [1, 5, 4, 4, 2]), 2).tolist() == [2, 1]
