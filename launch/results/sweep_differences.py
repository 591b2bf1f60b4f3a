"""Each scheme of a sweep less a baseline scheme, paired by seed.

Schemes with one seed get the same requests. Their difference therefore varies far less between seeds than
each of them does, and shows a lead that their own intervals hide.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from core.config import nearest
from launch.results.files import with_text_as_given
from launch.results.sweep_metrics import METRICS
from launch.results.sweep_tables import (
    ROUNDING,
    Row,
    SeedMean,
    Summary,
    read_points,
    summarize,
    varied_keys,
    write_summary,
)
from protocol.errors import InputError

if TYPE_CHECKING:
    from polars import DataFrame

Verdict = Literal["better", "worse", "higher", "lower", "same", "unclear"]

DIFFERENCES = "differences.csv"


def choose_baseline(schemes: Sequence[str], given: str | None) -> str:
    """The scheme that the user has named, or else the first."""
    known = list(dict.fromkeys(schemes))
    if given is None:
        return known[0]
    for name in (given.strip(), given.strip().lower()):
        if name in known:
            return name
    raise InputError(f"--baseline: {given!r} is not a scheme of this sweep; {nearest(given, known)}")


def _choose_value(rows: Sequence[Row], key: str, given: str | None) -> str:
    """As `choose_baseline`, for any column that the sweep varies. A table may write the number 1 as 1.0."""
    keys = ["scheme", *varied_keys(rows)]
    if key not in keys:
        raise InputError(f"key: {key!r} is not one that this sweep varies; {nearest(str(key), keys)}")
    values = [*dict.fromkeys(row.labels[key] for row in rows)]
    if key == "scheme" or given is None:
        return choose_baseline(values, given)
    for value in values:
        with suppress(ValueError):
            if value == given or float(value) == float(given):
                return value
    raise InputError(f"baseline: {given!r} is not a value of {key} in this sweep; {nearest(given, values)}")


def _less(value: float, other: float) -> float:
    return 0.0 if math.isclose(value, other, rel_tol=ROUNDING) else value - other


def differences(rows: Sequence[Row], baseline: str, key: str = "scheme") -> Summary:
    """The mean differences from the rows whose `key` is `baseline`, over the seeds with both figures."""

    def setting(row: Row) -> tuple[str, ...]:
        return tuple(value for name, value in row.labels.items() if name != key)

    bases = {setting(row): row for row in rows if row.labels[key] == baseline and row.status == "done"}

    def paired() -> Iterator[Row]:
        for row in rows:
            if row.labels[key] != baseline and (base := bases.get(setting(row))):
                shared = (name for name in row.figures if name in base.figures)
                yield row._replace(
                    figures={name: _less(row.figures[name], base.figures[name]) for name in shared}
                )

    return summarize(paired())


def write_differences(folder: Path, rows: Sequence[Row], baseline: str, key: str = "scheme") -> None:
    write_summary(folder / DIFFERENCES, varied_keys(rows), differences(rows, baseline, key), baseline)


def differences_frame(folder: Path, points: "DataFrame", baseline: str | None, key: str) -> "DataFrame":
    """By way of a sweep's two files, in the empty `folder`, so that both hold the same figures."""
    import polars as pl

    if (
        not isinstance(points, pl.DataFrame)
        or points.is_empty()
        or {"scheme", "seed", "status", "error"} - {*points.columns}
    ):
        raise InputError("points: give the table that sweep returned, or some of its rows")
    points.write_csv(folder / "points.csv")
    rows = read_points(folder / "points.csv")
    [(labels, count)] = Counter(", ".join(map("=".join, row.labels.items())) for row in rows).most_common(1)
    if count > 1:
        raise InputError(
            f"points: {count} rows have {labels}, so they cannot be paired; "
            "put the column that tells them apart between scheme and seed"
        )
    write_differences(folder, rows, _choose_value(rows, key, baseline), key)
    types = {name: points.schema[name] for name in ("scheme", *varied_keys(rows))}
    types |= {"metric": pl.String(), "baseline": pl.String(), "seeds": pl.Int64()}
    types |= dict.fromkeys(("mean", "ci95_low", "ci95_high"), pl.Float64())
    return with_text_as_given(pl.read_csv((folder / DIFFERENCES).read_bytes(), schema=types))


def verdict(metric: str, difference: SeedMean) -> Verdict:
    """A lead is real if its 95% interval leaves out 0. One seed gives no interval."""
    if difference.mean == 0 and not difference.margin:
        return "same"
    if difference.margin is None or abs(difference.mean) <= difference.margin:
        return "unclear"
    if better := METRICS[metric].better:
        return "better" if (difference.mean > 0) == (better == "higher") else "worse"
    return "higher" if difference.mean > 0 else "lower"
