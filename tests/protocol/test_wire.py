import math
import random
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import MalformedError
from protocol.messages.agents import AskStation, Delivery, PlanForPool
from protocol.messages.control import Get
from protocol.messages.framing import MAX_BATCH, MAX_FRAME, MESSAGE_TYPES, Reader, encode, pieces
from protocol.messages.lists import Holdings
from protocol.messages.online import OnlinePolicy

PLAN = PlanForPool(1, 2, Holdings.of([1, 3], [7, 9]), OnlinePolicy())


def batch(*envelopes):
    return [b"ECB\x01" + msgpack.packb([list(envelopes)])]


def array(dtype, values):
    return msgpack.ExtType(1, msgpack.packb((dtype, [len(values)], np.array(values, dtype).tobytes())))


def test_frames_are_as_the_manual_shows():
    assert encode([(7, AskStation(42, within=9.5))]) == batch(
        [7, ["AskStation", 42, False, 9.5, False, None, math.inf, 0, None]]
    )
    small = Delivery(memoryview(b"abc"), bytes(16), 1, ((2, 3),))
    assert encode([(-7, small)]) == batch(
        [-7, ["Delivery", b"abc", bytes(16), 1, [[2, 3]], False, False, None]]
    )


def test_the_manual_names_every_message_between_agents():
    manual = (Path(__file__).parents[2] / "docs/internals/protocol.md").read_text()
    names = [kind.__name__ for kind in MESSAGE_TYPES if kind.__module__ != "protocol.messages.control"]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_fields_added_by_a_later_version_are_ignored():
    later = batch([0, ["AskStation", 42, True, 1.0, False, None, math.inf, 0, None, "new"]])
    assert Reader().feed(later) == [(0, AskStation(42, True, 1.0))]


@pytest.mark.parametrize("size", [0, 1, 16384, 16385, MAX_FRAME, MAX_FRAME + 1, 3 * MAX_FRAME])
def test_payload_arrives_whole_in_bounded_frames(size):
    data, reader = random.Random(size).randbytes(size), Reader()
    sent = list(pieces(encode([(-1, Delivery(memoryview(data), bytes(16))), (2, PLAN)])))
    assert max(len(frame) for message in sent for frame in message) <= MAX_FRAME
    (_, delivery), (_, plan) = (envelope for message in sent for envelope in reader.feed(message))
    assert delivery.data == data
    assert plan.holdings.content.tolist() == [7, 9]


def test_large_plan_travels_in_bounded_pieces():
    rows, reader = np.arange(2_000_000), Reader()
    sent = list(pieces(encode([(1, PlanForPool(0, 1, Holdings.of(rows, rows), OnlinePolicy()))])))
    assert len(sent) == 4
    assert [reader.feed(message) for message in sent][-1][0][1].holdings.content[-1] == 1_999_999


def test_file_name_that_is_not_utf8_survives():
    assert Reader().feed(encode([(1, Get(None, "caf\udce9"))])) == [(1, Get(None, "caf\udce9"))]


@pytest.mark.parametrize(
    "frames",
    [
        [],
        [b""],
        [b"ECB\x02" + msgpack.packb([[]])],
        batch([0, ["NoSuchMessage"]]),
        batch([0, ["AskStation", -1]]),
        batch([0, ["AskStation", "42"]]),
        batch([0, ["AskStation", 42, False, float("nan")]]),
        batch([0, ["Delivery", msgpack.ExtType(2, b"\x09"), bytes(16)]]),
        batch([0, ["PlanForPool", 0, 1, [array("<i4", [1]), array("<i4", [1, 2])], []]]),
        batch([0, ["PlanForPool", 0, 1, [array("<f8", [1]), array("<f8", [1])], []]]),
        batch([0, ["PlanForPool", 0, 1, [array("|u1", [1]), array("|u1", [1])], []]]),
        [b"ECB\x01" + b"\x91" * 5000],
        [b"ECP\x01" + msgpack.packb([5, [10]]), b"later"],
        [b"ECP\x01" + msgpack.packb([0, [MAX_BATCH + 1]]), b"huge"],
        [b"ECP\x01" + msgpack.packb([0, [2]]), b"too long"],
    ],
)
def test_malformed_message_is_refused_and_the_next_is_read(frames):
    reader = Reader()
    with pytest.raises(MalformedError):
        reader.feed(frames)
    assert reader.feed(encode([(1, AskStation(3))])) == [(1, AskStation(3))]


@given(st.data())
def test_damaged_header_gives_messages_or_a_refusal(data):
    header = bytearray(encode([(1, PLAN), (2, AskStation(5))])[0])
    for _ in range(data.draw(st.integers(1, 4))):
        header[data.draw(st.integers(0, len(header) - 1))] = data.draw(st.integers(0, 255))
    try:
        envelopes = Reader().feed([bytes(header)])
    except MalformedError:
        envelopes = []
    assert all(type(message) in MESSAGE_TYPES for _, message in envelopes)
