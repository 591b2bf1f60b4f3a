"""What a sweep says, in a sentence or two for each main metric."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import get_args

from launch.results.labels import Labels
from launch.results.run_findings import Finding
from launch.results.sweep_differences import Verdict, differences, verdict
from launch.results.sweep_summary import SweepTables, figure
from launch.results.sweep_tables import Row, SeedMean, Summary, summarize

_WORDS = {"same": "the same", "unclear": "not shown to differ"}


def _range(metric: str, summary: Summary, labels: Labels) -> str:
    means = {point: group[metric].mean for point, group in summary.items() if metric in group}
    ends = [min(means, key=means.__getitem__), max(means, key=means.__getitem__)]
    low, high = (figure(metric, SeedMean(1, means[point], None)) for point in ends)
    if low == high:
        return f"{low} throughout." if len(means) > 1 else f"{low}."
    lowest, highest = (", ".join(map(labels, point)) for point in ends)
    return f"From {low} ({lowest}) to {high} ({highest})."


def _tally(verdicts: Sequence[Verdict]) -> str:
    """Such as "worse in 1 of 4 settings and not shown to differ in 3"."""
    counts: list[tuple[str, int]] = [
        (_WORDS.get(each, each), verdicts.count(each)) for each in get_args(Verdict) if each in verdicts
    ]
    (first, count), *others = counts
    if others:
        rest = (f"{word} in {count:,}" for word, count in others)
        return " and ".join([f"{first} in {count:,} of {len(verdicts):,} settings", *rest])
    return first + (" in any setting" if "unclear" in verdicts else " in every setting") * (count > 1)


def _leads(metric: str, paired: Summary, baseline: str, labels: Labels) -> str:
    found: dict[str, list[Verdict]] = defaultdict(list)
    for (scheme, *_), group in paired.items():
        if metric in group and group[metric].margin is not None:
            found[scheme].append(verdict(metric, group[metric]))
    clauses = "; ".join(f"{labels(scheme)} is {_tally(verdicts)}" for scheme, verdicts in found.items())
    return f" Compared with {labels(baseline)}, {clauses}." if clauses else ""


def sweep_findings(
    rows: Sequence[Row], chosen: Sequence[str], baseline: str | None, labels: Labels
) -> Iterator[Finding]:
    summary, paired = summarize(rows), differences(rows, baseline) if baseline else {}
    for metric in SweepTables(rows, chosen).main_metrics():
        leads = _leads(metric, paired, baseline, labels) if baseline else ""
        yield labels.metric(metric), _range(metric, summary, labels) + leads
