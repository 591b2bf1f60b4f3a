"""A folder of the user's own files as the contents."""

import os
import re
import stat
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from launch.scenario.workload import MAX_CONTENT_SIZE, MAX_CONTENTS
from launch.workloads.assemble import Contents
from launch.workloads.findings import Findings, Skips
from protocol.errors import InputError
from protocol.tables import IdArray

_AROUND_A_PATH = re.compile(r"^(\w+://[^/]*)?\.?/+|[?#].*")
# Servers log é as \xC3\xA9, and Apache logs " as \".
_SERVERS_ESCAPE = re.compile(r'\\(?:x(?=[0-9A-Fa-f]{2})|(["\\]))')


def read_library(folder: Path, skips: Skips) -> Contents:
    """Every file below `folder` that can be served, by its relative path with forward slashes."""
    root = folder.resolve()
    if not root.is_dir():
        raise InputError(f"workload.library: {folder} is not a folder")

    def skip(reason: str, path: Path) -> None:
        skips.add(reason, 1, None, os.fsencode(path.relative_to(root)).decode(errors="backslashreplace"))

    sizes = {}
    for parent, folders, files in os.walk(
        root, onerror=lambda error: skip("unreadable", Path(error.filename))
    ):
        folders.sort()
        links = [name for name in folders if Path(parent, name).is_symlink()]
        for path in (Path(parent, name) for name in sorted(files + links)):
            size = _size(path, root)
            if isinstance(size, str):
                skip(size, path)
            else:
                sizes[path.relative_to(root).as_posix()] = size
        if len(sizes) > MAX_CONTENTS:
            raise InputError(f"workload.library: {folder} has more than {MAX_CONTENTS:,} files")
    if not sizes:
        raise InputError(f"workload.library: {folder} has no file to serve. {skips.describe()}".rstrip(". "))
    ids = sorted(sizes)
    return Contents(ids, np.array([sizes[name] for name in ids], np.int64))


def match_library(
    folder: Path, ids: Sequence[str], findings: Findings, with_hosts: bool = False
) -> tuple[Contents, IdArray]:
    """The folder's files, and the file that each id names as a path or a URL, or else -1.

    `with_hosts`: what stands before an id's first slash is a host.
    """
    files = read_library(folder, findings.skips("library"))
    # Readers spell each accent in one way, and a file system may have the other.
    number = {unicodedata.normalize("NFC", name): at for at, name in enumerate(files.ids)}

    def find(name: str) -> int:
        if with_hosts and name not in number and "://" not in name.partition("?")[0]:
            name = name.partition("/")[2]
        path = _SERVERS_ESCAPE.sub(lambda escape: escape[1] or "%", _AROUND_A_PATH.sub("", name))
        path = unicodedata.normalize("NFC", unquote(path))
        return number.get(name, number.get(name.lstrip("/"), number.get(path, -1)))

    return files, np.array([find(name) for name in ids], np.int32)


def _size(path: Path, root: Path) -> int | str:
    """The file's size, or why it cannot be served."""
    try:
        if path.is_symlink() and not path.resolve(strict=True).is_relative_to(root):
            return "link that leaves the folder"
        status = path.stat()
    except (OSError, RuntimeError):  # RuntimeError: a loop of links
        return "unreadable"
    if not stat.S_ISREG(status.st_mode):
        return "not a regular file"
    if not os.access(path, os.R_OK):
        return "unreadable"
    if status.st_size > MAX_CONTENT_SIZE:
        return "larger than 1 TiB"
    return status.st_size or "empty file"
