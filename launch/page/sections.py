"""What a page says of a run, several runs, a sweep or a reproduction."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from launch.page import repeating
from launch.plots.run import plot_runs
from launch.plots.stored_run import read_report, read_requests, stored_run
from launch.plots.style import Gallery
from launch.plots.sweep import plot_sweep, with_choice
from launch.results.labels import Labels
from launch.results.notes import notes_of
from launch.results.report import Report
from launch.results.run_findings import Finding, details, fault_finding, findings
from launch.results.run_tables import fault_tables, run_tables, worst_faults
from launch.results.sweep_differences import choose_baseline
from launch.results.sweep_findings import sweep_findings
from launch.results.sweep_folder import StoredSweep, read_sweep
from launch.results.sweep_summary import SweepTables
from launch.results.sweep_tables import Row, row_of, varied_keys
from launch.results.text_table import TextTable
from launch.scenario.earlier_versions import current_name
from launch.sweep.reproduction import EXPERIMENTS, plot_reproduction
from launch.telemetry.text import milliseconds
from protocol.errors import InputError
from protocol.notes import WarningNote, warnings_among

_MOST_ROWS, _MOST_FAULTS = 200, 40
_TITLES = {"plan": "Plan", "simulate": "Simulation", "virtual": "Run", "run": "Run"}
_MADE_BY = {
    "plan": "planned, with no request served",
    "simulate": "simulated, with no faults and no measured latency",
    "virtual": "run on the virtual clock",
    "run": "run as real processes",
}


class Section(NamedTuple):
    """A part of a page. What is empty is left out."""

    title: str
    about: str
    findings: Sequence[Finding] = ()
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    faults: Sequence[Finding] = ()
    fault_tables: Sequence[TextTable] = ()
    pictures: Sequence[Path] = ()
    details: Sequence[Finding] = ()
    recipe: repeating.Recipe | None = None

    @property
    def warnings(self) -> Sequence[str]:
        return warnings_among(self.notes)

    @property
    def remarks(self) -> list[str]:
        return [note for note in self.notes if not isinstance(note, WarningNote)]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """A page uses most of a report, of which `read_report` checks only a part."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path} is not as edgecache wrote it: {error!r:.200}") from error


def _take_pictures(gallery: Gallery) -> list[Path]:
    """Those that were drawn since the last call."""
    assert gallery.folder
    names, gallery.files = gallery.files, []
    return [gallery.folder / name for name in names]


def _scheme(report: Report) -> str:
    return current_name("scheme", report["scheme"], (report.get("versions") or {}).get("edgecache", ""))


def _latency(report: Report) -> Iterator[Finding]:
    if latency := report.get("latency_ms"):
        mean = f"{milliseconds(latency['mean'])} ms on average; " if "mean" in latency else ""
        yield "Latency", f"{mean}95% of the delivered requests took at most {milliseconds(latency['p95'])} ms"


def _run_section(labels: Labels, name: str, folder: Path, report: Report) -> Section:
    by = "virtual" if report.get("clock") == "virtual" else report.get("command", "run")
    about = f"The scheme {labels(_scheme(report))} with seed {report['seed']}, {_MADE_BY[by]}."
    faults = worst_faults(report, _MOST_FAULTS)
    told = [*map(fault_finding, faults)]
    if more := len(report.get("faults") or ()) - len(faults):
        told.append(("Other faults", f"{more:,} more, with no more failures than these, are in report.json."))
    notes = notes_of(report)
    if report.get("status", "done") != "done":
        notes.insert(0, WarningNote(f"The run's status is {report['status']}, so its figures are partial."))
    return Section(
        f"{_TITLES[by]}: {labels(name)}",
        about,
        [(labels(heading), text) for heading, text in (*findings(report), *_latency(report))],
        notes,
        [table.relabelled(labels) for table in run_tables(report)],
        told,
        [table.relabelled(labels) for table in fault_tables(faults)],
        details=[*details(report)],
        recipe=repeating.of_run(folder, report, _scheme(report)),
    )


def _plot_runs(gallery: Gallery, folders: Mapping[str, Path], reports: Mapping[str, Report]) -> list[str]:
    runs, notes = [], []
    for name, report in reports.items():
        path, requests = folders[name] / "requests.csv", report.get("requests") or {}
        if path.exists() and requests.get("issued", 0) > requests.get("reasons", {}).get("interrupted", 0):
            runs.append(stored_run(name, report | {"scheme": _scheme(report)}, read_requests(path)))
        else:
            notes.append(f"{gallery.labels(name)} has no requests in a requests.csv, and so no plots.")
    return [*notes, *(plot_runs(gallery, runs) if runs else ())]


def run_sections(gallery: Gallery, folders: Mapping[str, Path]) -> list[Section]:
    """One for each run, by its name; and before those of several, one that compares them."""
    labels, reports, sections, rows = gallery.labels, {}, [], []
    for name, folder in folders.items():
        report = reports[name] = read_report(folder / "report.json", plans=True)
        with _reading(folder / "report.json"):
            sections.append(_run_section(labels, name, folder, report))
            named = {"scheme": _scheme(report)} | ({"run": name} if len(folders) > 1 else {})
            rows.append(row_of(named | {"seed": ""}, report))
    notes = _plot_runs(gallery, folders, reports)
    served = [row for row in rows if row.figures.get("requests")]
    tables = SweepTables(served, labels=labels).means() if served else []
    if len(sections) == 1:
        [only] = sections
        tables = [*(table._replace(caption="") for table in tables[:1]), *only.tables]
        return [only._replace(notes=[*only.notes, *notes], tables=tables, pictures=_take_pictures(gallery))]
    notes += [
        WarningNote(f"{labels(name)}: {warning}")
        for name, each in zip(folders, sections, strict=True)
        for warning in each.warnings
    ]
    about = "Each was run once, so a small difference may be chance. A sweep over seeds would tell."
    found = [*sweep_findings(served, (), None, labels)] if served else []
    title = f"{len(sections)} runs compared"
    return [Section(title, about, found, notes, tables, pictures=_take_pictures(gallery)), *sections]


def _about(rows: Sequence[Row], by: str, labels: Labels) -> str:
    def values(key: str) -> list[str]:
        return list(dict.fromkeys(row.labels[key] for row in rows))

    varied = (
        f"{labels.key(key, values(key))}: {', '.join(map(labels, values(key)))}." for key in varied_keys(rows)
    )
    schemes = ", ".join(map(labels, values("scheme")))
    return " ".join(
        [f"Schemes: {schemes}.", *varied, f"Seeds: {len(values('seed')):,}. Each point was {_MADE_BY[by]}."]
    )


def _sweep_section(labels: Labels, folder: Path, sweep: StoredSweep, baseline: str | None) -> Section:
    rows, chosen = sweep.rows, sweep.choice.metrics
    baseline = choose_baseline([row.labels["scheme"] for row in rows], baseline or sweep.baseline)
    tables, faults, recipe = SweepTables(rows, chosen, labels, _MOST_ROWS), [], None
    with _reading(folder / "sweep.json"):
        about = _about(rows, sweep.by, labels)
    if sweep.reports and all(path.exists() for path in sweep.reports.values()):
        reports = {name: read_report(path) for name, path in sweep.reports.items()}
        with _reading(folder / "points"):
            recipe = repeating.of_sweep(sweep._replace(baseline=baseline), reports)
            faults = [
                ("At the first point" + f" of {labels(name)}" * bool(name), fault_finding(fault)[1])
                for name, report in reports.items()
                for fault in worst_faults(report, _MOST_FAULTS)
            ][:_MOST_FAULTS]
    elif sweep.reports:
        sweep.notes.append(
            WarningNote("The folder lacks its reports in points/, so the scenario is not known.")
        )
    return Section(
        f"Sweep: {labels(folder.resolve().name)}",
        about,
        [*sweep_findings(rows, chosen, baseline, labels)],
        sweep.notes,
        tables.all(baseline),
        faults,
        recipe=recipe,
    )


def sweep_section(
    gallery: Gallery, folder: Path, plot: Sequence[str] | None, lines: str | None, baseline: str | None
) -> Section:
    sweep = with_choice(read_sweep(folder), plot, lines)
    section = _sweep_section(gallery.labels, folder, sweep, baseline)
    notes = plot_sweep(gallery, sweep.rows, sweep.choice)
    return section._replace(notes=[*section.notes, *notes], pictures=_take_pictures(gallery))


def reproduction_sections(gallery: Gallery, folder: Path, baseline: str | None) -> list[Section]:
    """The paper's figures, and then a section for each of the sweeps behind them."""
    sweeps = [folder / each.key for each in EXPERIMENTS if (folder / each.key / "points.csv").exists()]
    sections = [_sweep_section(gallery.labels, each, read_sweep(each), baseline) for each in sweeps]
    plot_reproduction(gallery, folder)
    about = "Figures 5 to 10 of Li et al., IEEE JSAC 2018, drawn again from a synthetic workload."
    return [
        Section(
            f"Reproduction: {gallery.labels(folder.resolve().name)}", about, pictures=_take_pictures(gallery)
        ),
        *sections,
    ]
