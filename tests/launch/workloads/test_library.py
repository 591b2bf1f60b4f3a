import json
import os

import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import rows, skipped


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "videos"
    (folder / "deep").mkdir(parents=True)
    (folder / "deep" / "a b.mp4").write_text("12345")
    (folder / "cafe\u0301").write_text("123")
    return folder


def test_contents_are_the_files_that_lie_inside_and_have_bytes(build, folder, tmp_path):
    odd = ['=[x],\n"', os.fsdecode(b"\xff")]
    for name in odd:
        (folder / name).write_text("1")
    (tmp_path / "private").write_text("no")
    (folder / "empty").touch()
    os.mkfifo(folder / "pipe")
    for link, target in {"in": "deep/a b.mp4", "out": "../private", "up": "..", "loop": "loop"}.items():
        (folder / link).symlink_to(target)
    workload = build(library=folder)
    sizes = dict(zip(workload.contents, workload.planner_input.size, strict=True))
    assert sizes == {"deep/a b.mp4": 5, "in": 5, "cafe\u0301": 3} | dict.fromkeys(odd, 1)
    reasons = {"link that leaves the folder": 2, "empty file": 1, "not a regular file": 1, "unreadable": 1}
    assert skipped(workload, "library") == reasons
    assert json.loads(json.dumps(workload.input))["contents"] == 5


def test_a_log_names_files_by_path_or_url(trace, folder):
    log = "user,url,size\nann,/deep/a%20b.mp4?t=1,9\nbob,/../private,9\nann,https://example.org/café,9\n"
    workload = trace(log, library=folder)
    assert rows(workload) == [(0, "ann", "deep/a b.mp4", 5), (1, "ann", "cafe\u0301", 3)]
    assert skipped(workload) == {"not in the library": 1}


def test_a_library_with_nothing_to_serve_is_refused(build, trace, folder, tmp_path):
    (tmp_path / "bare").mkdir()
    with pytest.raises(InputError, match="no file to serve"):
        build(library=tmp_path / "bare")
    with pytest.raises(InputError, match="not a folder"):
        build(library=tmp_path / "absent")
    with pytest.raises(InputError, match="no content of the log"):
        trace(library=folder)
