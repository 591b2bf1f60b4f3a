"""The folders of results that `plot` and `report` are given."""

from collections.abc import Sequence
from pathlib import Path

from launch.results.files import prepare_folder
from protocol.errors import InputError

RUN, SWEEP, REPRODUCTION = "report.json", "sweep.json", "reproduce.json"
MAX_RUNS = 16


def _contents(folder: Path) -> list[str]:
    return [name for name in (RUN, SWEEP, REPRODUCTION) if (folder / name).exists()]


def checked_contents(folders: Sequence[Path], out: Path | None, plot: object, lines: object) -> list[str]:
    """The kinds of result that are to be shown, each by the file that marks it."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        if not _contents(folder):
            raise InputError(f"{folder} holds no finished run or sweep: it has no {RUN} and no {SWEEP}")
        if len(folders) > 1 and RUN not in _contents(folder):
            raise InputError(f"{folder} holds no run, and only runs are drawn side by side")
    if out and _contents(out) and [out.resolve()] != [folder.resolve() for folder in folders]:
        raise InputError(f"{out} holds results whose own pictures would be replaced; change --out")
    held = _contents(folders[0]) if len(folders) == 1 else [RUN]
    if (plot or lines) and SWEEP not in held:
        raise InputError("--plot and --lines are for the folder of a sweep")
    return held


def run_names(folders: Sequence[Path]) -> dict[str, Path]:
    """Each run's folder, by as much of the end of its path as tells it from the others."""
    if len(folders) > MAX_RUNS:
        raise InputError(f"at most {MAX_RUNS} runs fit side by side; to compare more, use sweep")
    paths = [folder.resolve().parts for folder in folders]
    for number, folder in enumerate(folders):
        if paths[number] in paths[:number]:
            raise InputError(f"{folder} is given twice")
    depth = 1
    while len({path[-depth:] for path in paths}) < len(paths):
        depth += 1
    return {str(Path(*path[-depth:])): folder for folder, path in zip(folders, paths, strict=True)}


def destination(folders: Sequence[Path], out: Path | None, name: str) -> Path:
    """`out`, or the one folder that was given, or else a new one."""
    return prepare_folder(out or (folders[0] if len(folders) == 1 else None), name, force=False, owned=())
