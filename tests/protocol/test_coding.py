import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.coding.mds import decode, encode, index_limit
from protocol.coding.packets import Bundle, lowest, merge, runs, span

DIGEST = bytes(16)


def as_set(indices):
    return sum(1 << index for index in set(indices))


def content(needed, length, dice):
    return Bundle(span(0, needed), dice.randbytes(needed * length), DIGEST)


@pytest.mark.parametrize("needed", [1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 31, 100, 255, 256, 257, 300, 1025])
def test_any_k_distinct_packets_decode(needed):
    dice = random.Random(needed)
    for spread in (1.1, 2, 2.5, 10):
        whole = content(needed, dice.choice([2, 62, 64, 130]), dice)
        indices = dice.sample(range(int(needed * spread) + 1), needed)
        # Each holder's packets are made apart, by calls that ask for different amounts of parity.
        holders = [encode(whole, as_set(indices[start::3])) for start in range(min(3, needed))]
        assert bytes(decode(merge(holders), needed).data) == whole.data


def test_large_content_decodes_from_parity_alone_across_column_slices():
    whole = content(160, 65538, random.Random(1))
    assert decode(encode(whole, span(160, 160)), 160).data == whole.data


def test_the_last_index_of_the_field_is_usable():
    whole = content(3, 2, random.Random(1))
    assert decode(encode(whole, span(index_limit(3) - 3, 3)), 3).data == whole.data


def test_too_few_packets_are_refused():
    with pytest.raises(ValueError, match="3 packets"):
        decode(encode(content(4, 2, random.Random(1)), span(2, 3)), 4)


@given(st.sets(st.integers(0, 200)), st.integers(0, 50))
def test_packet_sets_behave_as_sorted_lists(indices, count):
    assert [first + n for first, length in runs(as_set(indices)) for n in range(length)] == sorted(indices)
    assert lowest(as_set(indices), count) == as_set(sorted(indices)[:count])


@given(st.lists(st.sets(st.integers(0, 40), min_size=1), min_size=1, max_size=4), st.sets(st.integers(0, 40)))
def test_merged_bundles_give_each_packet_once(holdings, wanted):
    def bundle(indices):
        return Bundle(as_set(indices), b"".join(bytes([index] * 2) for index in sorted(indices)), DIGEST)

    picked = merge(map(bundle, holdings)).pick(as_set(wanted))
    assert picked.detached() == bundle(wanted & set().union(*holdings))
