import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile

import numpy as np
import polars as pl
import pytest
import zstandard

from launch.workloads.readers.files import packing, source
from launch.workloads.readers.meaning import reading
from launch.workloads.readers.meaning.reading import Numbering
from protocol.errors import InputError
from tests.launch.workloads.views import rows

URLS = [f"/{number * 7919 % 1009}" for number in range(2000)]
LOG = ("url,size\n" + "".join(f"{url},5\n" for url in URLS)).encode()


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
    assert [row[2] for row in rows(trace(pack(LOG), devices=1))] == URLS


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_that_is_cut_short_is_refused(trace, pack):
    with pytest.raises(InputError, match="damaged or cut short"):
        trace(pack(LOG)[:-30])


def tarred(files):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as file:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            file.addfile(entry, io.BytesIO(data))
    return archive.getvalue()


# With no times, only the order of the files shows.
ROTATED = {
    "access.log": b"url\n/d\n",
    "access.log.1": b"url,status\n/c,200\n/x,404\n",
    "access.log.10.gz": gzip.compress(b"url\n/a\n"),
    "access.log.2.gz": gzip.compress(b"url\n/b\n"),
    "access.log.3": b"",
}


@pytest.mark.parametrize("way", ["pattern", "folder", "list", "tar", "tar.gz", "tar.zst"])
def test_rotated_files_are_one_log_with_the_oldest_first(build, tmp_path, way):
    folder = tmp_path / "logs [old]"
    folder.mkdir()
    files = ROTATED | {"README.md": b"# Logs of the site\n"}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    pack = {"tar.gz": gzip.compress, "tar.zst": zstandard.compress}.get(way, bytes)
    (tmp_path / "archive").write_bytes(pack(tarred(files)))
    listed = [str(folder / f"access.log{end}") for end in (".10.gz", ".2.gz", ".1", "", ".1")]
    log = {"pattern": folder / "access.log*", "folder": folder, "list": listed}.get(way, tmp_path / "archive")
    workload = build(kind="trace", log=log, learn=0)
    assert [row[2] for row in rows(workload)] == ["/a", "/b", "/c", "/d"]
    assert workload.input["skipped"]["log"] == {
        "status not 200": {"count": 1, "line": 3, "example": "/x,404", "file": "access.log.1"}
    }
    assert {path.name for path in tmp_path.iterdir()} == {"archive", folder.name}


def test_a_file_in_an_archive_can_be_read_twice(trace, monkeypatch):
    monkeypatch.setattr(packing, "CHUNK_BYTES", 600)
    monkeypatch.setattr(source, "CHUNKS_IN_A_BLOCK", 3)
    late_proof = b"url;size\n" + b"/a;2.000\n" * 500 + b"/b;1,5\n"
    workload = trace(
        gzip.compress(tarred({"a": b"url;size\n/c;7\n", "b": late_proof, "c": b"url;size\n/d;8"}))
    )
    assert workload.planner_input.size.tolist() == [2000, 2, 7, 8]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": b"url,size\n/a,5\n", "b": b"url\n/a\n"}, "only one of 'a' and 'b' has a size column"),
        ({"a": b"url,time\n/a,01/02/2024\n", "b": b"url,time\n/a,02/02/2024\n"}, "time_format"),
        ({"a": LOG, "error.log": b"2024/01/01 [error] no such file\n"}, "file 'error.log': found no content"),
    ],
)
def test_files_that_are_not_one_log_are_refused(trace, files, message):
    with pytest.raises(InputError, match=message):
        trace(tarred(files))


def test_a_tar_archive_that_is_damaged_is_refused(trace):
    whole = tarred({"a": LOG, "b": LOG})
    second = whole.index(b"b\0\0\0\0")
    for damaged in (whole[: second + 900], whole[:second] + b"c" + whole[second + 1 :]):
        with pytest.raises(InputError, match="damaged or cut short"):
            trace(damaged)


def test_only_a_log_may_be_several_files(trace):
    assert len(trace(zipped(LOG, "a.csv", "b.csv")).requests) == 4000
    with pytest.raises(InputError, match=r"one data file.*a\.csv.*b\.csv"):
        trace(contacts=zipped(b"20 1 2\n", "a.csv", "b.csv"))


@pytest.mark.parametrize("chunk", [24, 25, 61])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_and_line_numbers_do_not_depend_on_where_chunks_end(trace, monkeypatch, chunk, encoding):
    monkeypatch.setattr(packing, "CHUNK_BYTES", chunk)
    monkeypatch.setattr(source, "CHUNKS_IN_A_BLOCK", 10)
    log = "A title\r\n\r\nurl,size\r\n" + '"/é\r\nx",5\r\n/日本,6\r\n' * 40 + "/z,0\r\n"
    workload = trace(log.encode(encoding))
    assert [row[2:] for row in rows(workload)] == [("/é\nx", 5), ("/日本", 6)] * 40
    assert workload.input["skipped"]["log"]["no size"]["line"] == 124


def test_a_long_line_is_refused_with_its_number(trace):
    with pytest.raises(InputError, match="line 3: a line may have at most 65,536"):
        trace("url\n/a\n" + "x" * 70_000)


def test_a_file_that_unpacks_without_end_is_refused(trace, monkeypatch):
    monkeypatch.setattr(packing, "_EXPANSION_GRACE", 2**20)
    with pytest.raises(InputError, match="over 500 times its size"):
        trace(zstandard.compress(b"url\n" + b"\n" * 2**24))


def test_too_many_users_are_refused_unless_they_are_dealt_out(trace, monkeypatch):
    monkeypatch.setattr(reading, "MAX_DEVICES", 2)
    log = "user,url\nann,/a\nbob,/a\ncy,/a\n"
    with pytest.raises(InputError, match=r"more than 2 users.*workload\.devices"):
        trace(log)
    assert len(trace(log, devices=2).users) == 2


def test_a_missing_file_and_a_pipe_are_refused(build, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (
        ("absent", "No such file"),
        ("absent*", "no file matches"),
        ("pipe", "not a regular file"),
    ):
        with pytest.raises(InputError, match=cause):
            build(kind="trace", log=tmp_path / name)


def test_ids_too_many_for_a_list_get_the_same_numbers(monkeypatch):
    monkeypatch.setattr(reading, "_IDS_IN_A_LIST", 20)
    names = [f"é{number}" for number in np.random.default_rng(1).integers(0, 150, 400)]
    numbering = Numbering()
    drafts = np.concatenate(
        [numbering.draft(pl.Series(names[first : first + 16])) for first in range(0, 400, 16)]
    )
    packed, final = numbering.finish()
    assert isinstance(packed, reading.IdColumn)
    assert packed[:3] == sorted(set(names))[:3]
    assert list(packed) == sorted(set(names))
    assert [packed[number] for number in final[drafts]] == names


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress, bz2.compress, lzma.compress])
def test_every_stream_of_a_packed_file_is_read_or_the_file_is_refused(trace, pack):
    empty, first, second, third = (pack(part) for part in (b"", LOG[:1000], LOG[1000:9000], LOG[9000:]))
    padded = empty + first + bytes(4) + second + bytes(8192) + third + bytes(512)
    assert [row[2] for row in rows(trace(padded, devices=1))] == URLS
    for place in (0, 5, len(second) // 2) if pack in (bz2.compress, lzma.compress) else (0,):
        damaged = second[:place] + bytes([second[place] ^ 0x55]) + second[place + 1 :]
        with pytest.raises(InputError, match="damaged or cut short"):
            trace(first + damaged + third)


def test_zstd_may_have_its_longest_window(trace):
    options = zstandard.ZstdCompressionParameters(window_log=31, hash_log=10, chain_log=10)
    packer = zstandard.ZstdCompressor(compression_params=options).compressobj()
    data = packer.compress(LOG) + packer.flush()
    assert zstandard.get_frame_parameters(data).window_size == 2**31
    assert len(trace(data).requests) == len(URLS)
