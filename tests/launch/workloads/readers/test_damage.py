"""Any file gives a workload or a message, never a traceback. EDGECACHE_FUZZ=20000 tries more of them."""

import gzip
import os
import random

import pytest

from protocol.errors import InputError
from tests.launch.workloads import test_positions
from tests.launch.workloads.readers import test_contacts, test_log, test_log_formats, test_source
from tests.launch.workloads.views import skipped

CASES = int(os.environ.get("EDGECACHE_FUZZ", 80))
TEXTS = test_log_formats.WITHOUT_HOST | test_log_formats.WITH_HOST | test_log_formats.RESEARCH
SAMPLES = {
    "log": [
        *TEXTS.values(),
        *test_log.SAVED.values(),
        *[test_source.tarred(test_source.ROTATED), test_source.zipped(b"url\n/a\n")] * 4,
        gzip.compress(b"url\n/a\n", mtime=0),
    ],
    "contacts": [text for text, _ in test_contacts.TRACES.values()],
    "ties": ["ann bob\nbob cy 1\n", "source,target,weight\nann,bob,1\n"],
    "association": ["user,cell,start,end\nann,3,0,60\nbob,x,30,90\n", "ann 1 0 10\nann 2 10 20\n"],
    "positions": list(test_positions.SAVED.values()),
}
PIECES = [
    "url",
    "time",
    "size",
    "a",
    "b",
    "CONN",
    "up",
    "1",
    "20",
    "1e999",
    "1.500",
    "1/2/2024",
    "25:00",
    "0",
]
PIECES += [
    "9" * 400,
    "9" * 12,
    "1e-300",
    "²",
    "٣",
    "-",
    '"',
    ",",
    ";",
    " ",
    "\t",
    "\n",
    "\r",
    "#",
    "\0",
    "::",
]
PIECES += ["{", "}", "[", "]", "\\", "\\ud800", "#Fields: ", "206", "nan", "\x1f", "\u2028", "PAR1", "x^"]


def damaged(data, draws):
    data = bytearray(data.encode() if isinstance(data, str) else data)
    for _ in range(draws.choice((1, 1, 2, 4, 12))):
        at, piece = draws.randrange(len(data) + 1), draws.choice(PIECES).encode()
        match draws.randrange(6):
            case 0:
                del data[at : at + draws.choice((1, 5, 40, 4000))]
            case 1:
                data[at : at + 1] = draws.randbytes(1)
            case 2:
                data = data.replace(data[at : at + draws.randint(1, 3)] or b"\n", piece, 20)
            case 3:
                del data[: data.find(b"\n", at) + 1]
            case _:
                data[at:at] = piece
    return bytes(data)


@pytest.mark.timeout(max(240, CASES))
def test_a_damaged_file_gives_a_workload_or_a_message_that_names_it(trace):
    first = int(os.environ.get("EDGECACHE_FUZZ_FROM", 0))
    for seed in range(first, first + CASES):
        draws = random.Random(seed)
        key = draws.choice(["log", "log", "log", "contacts", "positions", *SAMPLES])
        data = damaged(draws.choice(SAMPLES[key]), draws)
        few = {"devices": 2} if key == "log" else {}
        try:
            workload = trace(others={"network.packet_size": "1GiB"}, **{key: data}, **few)
        except InputError as error:
            assert key in str(error), (seed, data)
        except BaseException as error:
            error.add_note(f"seed {seed}, {key}: {data!r}")
            raise
        else:
            assert workload.input["rows"] == workload.input["counted"] + sum(skipped(workload).values()), (
                seed,
                data,
            )
