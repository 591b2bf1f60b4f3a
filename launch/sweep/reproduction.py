"""The paper's experiments (Sec. IV): one sweep over each level's cache size, and Figures 5 to 10."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from launch.plots.comparisons import BY_LEVEL, WHOLE_SYSTEM, plot_comparison
from launch.plots.distributions import plot_figure_5, plot_figure_6
from launch.plots.style import both_formats
from launch.presets import presets
from launch.results.files import prepare_folder, write_json
from launch.results.report import FORMAT
from launch.scenario.load import load_scenario
from launch.scenario.scenario import Scenario
from launch.sweep.grid import Axes, build_points
from launch.sweep.store import Store
from launch.sweep.sweep import Runner, resumable, work_through
from launch.sweep.table import Row, read_points
from launch.workloads.build import build_workload
from protocol.errors import InputError

SCHEMES = ("optimized", "paper", "femtor", "mpc", "lru", "huec")
FILES = ("reproduce.json", *both_formats(f"figure{number}" for number in range(5, 11)))

_REDUCTION = 50


class Experiment(NamedTuple):
    key: str  # in [network]; also the name of its folder
    values: tuple[str, ...]
    title: str
    figure: int  # for the whole system; the next is by level


EXPERIMENTS = (
    Experiment("bs_cache", ("1%", "2.5%", "5%", "7.5%", "10%"), "Cache of each BS, of the library", 7),
    Experiment("device_cache", ("500MB", "1GB", "2GB", "4GB", "8GB", "16GB"), "Cache of each device", 9),
)


def paper_scenario(preset: str, full: bool, overrides: Sequence[str]) -> Scenario:
    """The preset, or a smaller one with the same requests for each user and content, and link load."""
    source = presets()[preset]
    whole = load_scenario(source)
    smaller = [
        f"workload.{key}={round(getattr(whole.workload, key) / _REDUCTION)}"
        for key in ("users", "contents", "requests")
    ]
    smaller.append(f"network.link_capacity={whole.network.build().link_capacity.min() / _REDUCTION}")
    scenario = load_scenario(source, None, [*([] if full else smaller), *overrides])
    if scenario.workload.kind != "synthetic" or scenario.workload.requests == 0:
        raise InputError("reproduce needs a synthetic workload with requests; for others, use sweep")
    return scenario


def reproduce(
    scenario: Scenario, schemes: Sequence[str], seeds: int, run: Runner, out: Path | None, force: bool
) -> tuple[Path, list[list[Row]]]:
    """Do both experiments and draw the figures. Returns the folder, and each experiment's rows."""
    axes: Axes = {"scheme": list(schemes), "seed": list(range(scenario.seed, scenario.seed + seeds))}
    grids = (axes | {f"network.{each.key}": list(each.values)} for each in EXPERIMENTS)
    stores = [Store(build_points(scenario, grid), "simulate") for grid in grids]
    resuming = out is not None and (out / "reproduce.json").exists()
    folder = prepare_folder(out, "reproduce", force, () if resuming else FILES)
    with ExitStack() as stack:
        for experiment, store in zip(EXPERIMENTS, stores, strict=True):
            stack.enter_context(store.opened(folder / experiment.key, "", force))
        prepare_folder(folder, "", True, FILES[1:])
        write_json(folder / FILES[0], {"format": FORMAT, "scenario": scenario.model_dump(mode="json")})
        stack.enter_context(resumable(folder))
        tables = [
            work_through(store, run, f"Figures {experiment.figure} and {experiment.figure + 1}: ")
            for experiment, store in zip(EXPERIMENTS, stores, strict=True)
        ]
        plot_reproduction(folder)
    return folder, tables


def plot_reproduction(folder: Path) -> list[str]:
    scenario = load_scenario(folder / FILES[0])
    workload = build_workload(scenario)
    plot_figure_5(folder, scenario, workload)
    plot_figure_6(folder, scenario, workload)
    for key, _, title, figure in EXPERIMENTS:
        if (folder / key / "points.csv").exists() and (rows := read_points(folder / key / "points.csv")):
            plot_comparison(folder, f"figure{figure}", rows, title, WHOLE_SYSTEM)
            plot_comparison(folder, f"figure{figure + 1}", rows, title, BY_LEVEL)
    return list(FILES[1:])
