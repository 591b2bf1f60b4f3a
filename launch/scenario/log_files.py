"""From what `workload.log` names to files: a file, a folder, a pattern, or a list of them."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from protocol.errors import InputError

MAX_LOG_FILES = 10_000
_NOT_DATA = re.compile(
    r"^(\.|_|readme|license|thumbs\.db|desktop\.ini)|\.(toml|md|md5|sha\d+)$", re.IGNORECASE
)
_ROTATED = re.compile(r"(.*?)(?:\.(\d{1,4}))?(?:\.(?:gz|zst|bz2|xz|zip))?", re.DOTALL)


def log_files(log: Path | Sequence[Path]) -> list[Path]:
    """The files of a log, each once. A list keeps its order, and a folder or pattern is oldest first."""
    files = [file for path in ([log] if isinstance(log, Path) else log) for file in _expand(path)]
    if len(files) > MAX_LOG_FILES:
        raise InputError(f"workload.log names {len(files):,} files, and the limit is {MAX_LOG_FILES:,}")
    return list({os.path.realpath(file): file for file in files}.values())


def is_data(name: str) -> bool:
    """Whether a file in a folder or an archive may be data, and not a note or a system's own file."""
    return not _NOT_DATA.search(Path(name).name)


def oldest_first(name: str) -> tuple[list[str], int]:
    """A sort key that puts access.log.2.gz before access.log.1 and access.log, and part9 before part10."""
    match = _ROTATED.fullmatch(name)
    assert match is not None
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", match[1])], -int(
        match[2] or -1
    )


def _expand(path: Path) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112
        found = [Path(folder, name) for folder, _, names in os.walk(path) for name in names if is_data(name)]
        cause = f"the folder {path} has no file of data"
    elif os.path.lexists(path) or not re.search(r"[*?\[]", str(path)):
        return [path]
    else:
        # The folders that exist are no pattern, whatever their names.
        root = next(parent for parent in path.parents if os.path.lexists(parent))
        names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        found = [root / name for name in names if not (root / name).is_dir()]
        cause = f"no file matches {path}"
    if not found:
        raise InputError(f"workload.log: {cause}")
    return sorted(found, key=lambda file: oldest_first(str(file)))
