"""The paper's experiments (Sec. IV): one sweep over each level's cache size, and Figures 5 to 10."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from launch.plots.paper_figures import BY_LEVEL, WHOLE_SYSTEM, plot_comparison, plot_figure_5, plot_figure_6
from launch.plots.style import Gallery
from launch.presets import presets
from launch.results.files import derived_files, prepare_folder, write_json
from launch.results.report import FORMAT
from launch.results.sweep_folder import read_sweep
from launch.results.sweep_tables import Row
from launch.scenario.load import load_scenario
from launch.scenario.scenario import Scenario
from launch.sweep.grid import Axes, build_points
from launch.sweep.store import Store
from launch.sweep.sweep import Runner, resumable, work_through
from launch.workloads.build import build_workload
from protocol.errors import InputError

SCHEMES = ("optimized", "paper", "femtor", "mpc", "lru", "huec")
FILES = ("reproduce.json", *derived_files(f"figure{number}" for number in range(5, 11)))

_REDUCTION = 50  # without --full, so that the figures take minutes

_CALIBRATED_SPEEDUP = 1500
"""The calibrated load: how many times faster than over the trace's month the requests arrive.

The paper's links run up to full (Fig. 7d), but it does not give its request rates. At this speed the
scheme `paper` about fills them at its peak, under the preset `paper-wide`.
"""


class Experiment(NamedTuple):
    """A sweep over the cache size of one level, and the two figures that show it."""

    key: str  # in [network]; also the name of its folder
    values: tuple[str, ...]
    figure: int  # for the whole system; the next is by level


EXPERIMENTS = (
    Experiment("bs_cache", ("1%", "2.5%", "5%", "7.5%", "10%"), 7),
    Experiment("device_cache", ("500MB", "1GB", "2GB", "4GB", "8GB", "16GB"), 9),
)


def paper_scenario(preset: str, full: bool, overrides: Sequence[str], calibrated: bool = True) -> Scenario:
    """The preset, or a smaller one with as many requests for each user, content and unit of link capacity."""
    source = presets()[preset]
    whole = load_scenario(source)
    changes = ["planner.time_budget=1h"]  # so that a slow machine draws the same figures
    if not full:
        changes += [
            f"workload.{key}={round(getattr(whole.workload, key) / _REDUCTION)}"
            for key in ("users", "contents", "requests")
        ]
        changes.append(f"network.link_capacity={whole.network.build().link_capacity.min() / _REDUCTION}")
    if calibrated:
        changes.append(f"workload.request_interval={whole.workload.request_interval / _CALIBRATED_SPEEDUP}")
    scenario = load_scenario(source, None, [*changes, *overrides])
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
        stack.enter_context(resumable(folder, *stores))
        tables = [
            work_through(store, run, f"Figures {experiment.figure} and {experiment.figure + 1}: ")
            for experiment, store in zip(EXPERIMENTS, stores, strict=True)
        ]
        plot_reproduction(Gallery(folder), folder)
    return folder, tables


def plot_reproduction(gallery: Gallery, folder: Path) -> None:
    """Draw the figures of a folder that `reproduce` wrote."""
    scenario = load_scenario(folder / FILES[0])
    workload = build_workload(scenario)
    plot_figure_5(gallery, scenario, workload)
    plot_figure_6(gallery, scenario, workload)
    for key, _, figure in EXPERIMENTS:
        if (folder / key / "points.csv").exists():
            rows = read_sweep(folder / key).rows
            plot_comparison(gallery, f"figure{figure}", rows, WHOLE_SYSTEM)
            plot_comparison(gallery, f"figure{figure + 1}", rows, BY_LEVEL)
