from protocol.caching.online_cache import OnlineCache
from protocol.messages.online import OnlinePolicy


def room_with(capacity, *contents):
    room = OnlineCache(capacity)
    for content, weight in contents:
        room.admit(content, weight)
    return room


def test_the_least_recently_used_make_way():
    room = room_with(10, (1, 4), (2, 3), (3, 3))
    room.touch(1)
    assert room.admit(4, 5) == [2, 3]
    assert (list(room), room.used) == ([1, 4], 9)


def test_a_content_larger_than_the_room_evicts_nothing():
    room = room_with(10, (1, 4))
    assert room.admit(2, 11) == []
    assert list(room) == [1]


def test_what_a_new_plan_drops_is_evicted_first():
    room = room_with(10, (1, 4), (2, 3))
    assert room.rearrange(7, promoted=[1], demoted=[(5, 3), (6, 3)]) == [6]
    assert (list(room), room.used) == ([5, 2], 6)


def test_unique_stations_keep_only_what_no_peer_had():
    policy = OnlinePolicy(stations="unique")
    assert policy.station_admits(1, from_origin=True)
    assert not policy.station_admits(1, from_origin=False)
