import hashlib
import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.coding.mds import MAX_PACKETS, decode, encode, index_limit, installed_codecs
from protocol.coding.packets import Bundle, detach, join, lowest, merge, runs, span

DIGEST = bytes(16)

# (K, bytes in a packet, first parity packet, how many): the start of the SHA-256 of that parity, as
# reed-solomon-leopard 0.2.1 computes it for `fixed_content`.
STORED_PARITY = {
    (2, 2, 2, 1): "6e5caccc89e01b9e",
    (3, 62, 3, 3): "02ed86483beb451a",
    (4, 64, 5, 2): "da4a950ed4140d75",
    (5, 130, 700, 5): "9c510e897a91a61b",
    (16, 20002, 16, 4): "5344fb2214640fe3",
    (160, 16450, 160, 160): "10c9c06f5ab2535b",
    (257, 66, 1000, 40): "d62eaeeb28ae1992",
    (1000, 6, 1000, 112): "e793b7f891e97e19",
    (20000, 2, 20000, 3000): "616bd02d2cf9f9e2",
    (32768, 2, 32768, 32768): "bca0c3088d35ba46",
}


@pytest.fixture(params=installed_codecs().values(), ids=list(installed_codecs()))
def codec(request):
    return request.param


def as_set(indices):
    return sum(1 << index for index in set(indices))


def content(needed, length, dice):
    return Bundle(span(0, needed), dice.randbytes(needed * length), DIGEST)


def fixed_content(needed, length):
    return Bundle(span(0, needed), hashlib.shake_128(b"edgecache").digest(needed * length), DIGEST)


@pytest.mark.parametrize(("needed", "length", "first", "count"), STORED_PARITY)
def test_every_codec_gives_the_same_parity_and_decodes_it(codec, needed, length, first, count):
    whole = fixed_content(needed, length)
    parity = encode(whole, span(first, count), codec)
    assert hashlib.sha256(parity.data).hexdigest()[:16] == STORED_PARITY[needed, length, first, count]
    survivors = whole.pick(span(min(count, needed), needed))
    assert decode(merge([parity, survivors]), needed, codec).data == whole.data


def test_the_portable_codec_takes_over_where_leopard_is_not_installed():
    program = (
        "import sys; sys.modules['reed_solomon_leopard'] = None\n"
        "from protocol.coding.mds import Bundle, decode, encode, installed_codecs\n"
        "parity = encode(Bundle(0b11, b'edge', b''), 0b1100)\n"
        "print(*installed_codecs(), decode(parity, 2).data.decode(), 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "portable edge False\n"


@pytest.mark.parametrize("needed", [1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 31, 100, 255, 256, 257, 300, 1025])
def test_any_k_distinct_packets_decode(codec, needed):
    dice = random.Random(needed)
    for spread in (1.1, 2, 2.5, 10):
        whole = content(needed, dice.choice([2, 62, 64, 130]), dice)
        indices = dice.sample(range(int(needed * spread) + 1), needed)
        # Each holder's packets are made apart, by calls that ask for different amounts of parity.
        holders = [encode(whole, as_set(indices[start::3]), codec) for start in range(min(3, needed))]
        assert bytes(decode(merge(holders), needed, codec).data) == whole.data


def test_the_largest_content_decodes_from_packets_scattered_over_the_field(codec):
    dice = random.Random(1)
    whole = content(MAX_PACKETS, 2, dice)
    lost = as_set(dice.sample(range(MAX_PACKETS), 300))
    parity = as_set(dice.sample(range(MAX_PACKETS, index_limit(MAX_PACKETS)), 300))
    kept = whole.packets & ~lost | parity
    assert decode(encode(whole, kept, codec), MAX_PACKETS, codec).data == whole.data


def test_the_last_index_of_the_field_is_usable(codec):
    whole = content(3, 2, random.Random(1))
    assert decode(encode(whole, span(index_limit(3) - 3, 3), codec), 3, codec).data == whole.data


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


def test_large_pieces_are_joined_like_small_ones():
    data = memoryview(random.Random(1).randbytes(6 << 20))
    pieces = [b"first", data[: 5 << 20], b"", data[-99:]]
    joined = join(pieces)
    assert bytes(joined) == b"".join(pieces)
    assert detach(joined) is joined
    assert detach(pieces[1]).obj.nbytes == 5 << 20
