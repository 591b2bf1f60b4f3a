import bz2
import gzip
import io
import lzma
import os
import zipfile

import numpy as np
import pytest
import zstandard

from launch.workloads.readers import ids, reading, source
from launch.workloads.readers.ids import Numbering
from protocol.errors import InputError
from tests.launch.workloads.views import rows

LOG = ("url,size\n" + "".join(f"/{number * 7919 % 1009},5\n" for number in range(2000))).encode()


def zipped(data, *names):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name in names or ("logs/log.csv", "README.txt", "__MACOSX/._log.csv"):
            file.writestr(name, data)
    return archive.getvalue()


def zstd_frames(data):
    return zstandard.compress(data[:1000]) + zstandard.compress(data[1000:])


PACKERS = [gzip.compress, zstandard.compress, zstd_frames, zipped, bz2.compress, lzma.compress]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_is_known_by_its_bytes(trace, pack):
    assert rows(trace(pack(LOG))) == rows(trace(LOG))


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_that_is_cut_short_is_refused(trace, pack):
    with pytest.raises(InputError, match="damaged or cut short"):
        trace(pack(LOG)[:-30])


def test_a_zip_of_several_logs_is_refused(trace):
    with pytest.raises(InputError, match=r"one data file.*a\.csv.*b\.csv"):
        trace(zipped(LOG, "a.csv", "b.csv"))


@pytest.mark.parametrize("chunk", [24, 25, 61])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_and_line_numbers_do_not_depend_on_where_chunks_end(trace, monkeypatch, chunk, encoding):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    log = "A title\r\n\r\nurl,size\r\n" + '"/é\r\nx",5\r\n/日本,6\r\n' * 40 + "/z,0\r\n"
    workload = trace(log.encode(encoding))
    assert [row[2:] for row in rows(workload)] == [("/é\nx", 5), ("/日本", 6)] * 40
    assert workload.input["skipped"]["log"]["no size"]["line"] == 124


def test_a_long_line_is_refused_with_its_number(trace):
    with pytest.raises(InputError, match="line 3: a line may have at most 65,536"):
        trace("url\n/a\n" + "x" * 70_000)


def test_a_file_that_unpacks_without_end_is_refused(trace, monkeypatch):
    monkeypatch.setattr(source, "_EXPANSION_GRACE", 2**20)
    with pytest.raises(InputError, match="over 500 times its size"):
        trace(zstandard.compress(b"url\n" + b"\n" * 2**24))


def test_too_many_users_are_refused_unless_they_are_dealt_out(trace, monkeypatch):
    monkeypatch.setattr(reading, "MAX_DEVICES", 2)
    log = "user,url\nann,/a\nbob,/a\ncy,/a\n"
    with pytest.raises(InputError, match=r"more than 2 users.*workload\.devices"):
        trace(log)
    assert len(trace(log, devices=2).users) == 2


def test_a_missing_file_a_folder_and_a_pipe_are_refused(build, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (
        ("absent", "No such file"),
        (".", "not a regular file"),
        ("pipe", "not a regular file"),
    ):
        with pytest.raises(InputError, match=cause):
            build(kind="trace", log=tmp_path / name)


def test_ids_that_outgrow_the_dictionary_get_the_same_numbers(monkeypatch):
    monkeypatch.setattr(ids, "_IDS_IN_A_DICT", 20)
    names = [f"é{number}" for number in np.random.default_rng(1).integers(0, 150, 400)]
    numbering = Numbering()
    drafts = np.concatenate([numbering.draft(names[first : first + 16]) for first in range(0, 400, 16)])
    packed, final = numbering.finish()
    assert isinstance(packed, ids.PackedIds)
    assert list(packed) == sorted(set(names))
    assert [packed[number] for number in final[drafts]] == names
