"""`kind = "tables"`: the model itself, from four tables."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from core.config import Section
from launch.scenario.scenario import Scenario
from launch.scenario.workload import MAX_CONTENT_SIZE
from launch.workloads.assemble import BareRequests, Contents, assemble, drawn_counts
from launch.workloads.draws import pick, uniforms
from launch.workloads.findings import Findings, excerpt
from launch.workloads.intervals import sum_by_pair
from launch.workloads.library import match_library
from launch.workloads.people import People
from launch.workloads.readers.formats.layout import Batch
from launch.workloads.readers.meaning.reading import Inputs, Numbering, Reading
from launch.workloads.readers.meaning.roles import Role, Roles
from launch.workloads.workload import Workload
from protocol.errors import InputError
from protocol.messages.lists import Demand, Encounters, Stays, Ties
from protocol.progress import Progress
from protocol.tables import FloatArray, IdArray

_PACKED = ("", ".gz", ".zst", ".zip")
_RATES = 1e-100, 1e12  # a smaller rate counts as 0, so that no gap between requests overflows
_ROUNDING = 0.011  # as in 0.33, 0.33, 0.33


def tables_workload(scenario: Scenario, progress: Progress) -> Workload:
    findings = Findings(generated=["requests"])
    folder = _Folder(scenario, findings, progress)
    catalog = folder.catalog()
    users, stays = folder.association()
    demand = folder.demand(users, catalog.ids)
    people = People(list(users), folder.sharing(users), Ties.of(), stays)
    if scenario.workload.library:
        catalog = _from_library(scenario.workload.library, catalog, findings)

    ask = partial(_ask, demand, scenario.seed)
    progress("drawing requests", 0.0)
    history, requests = drawn_counts(scenario, len(users))
    replayed = ask(0, requests, "replay")
    past = replayed if scenario.workload.learn == "all" else ask(-history, history, "past")
    given = demand if scenario.workload.learn else Demand.of()
    return assemble(scenario, people, catalog, past, replayed, findings, given, ask)


def _ask(demand: Demand, seed: int, first: int, count: int, part: str) -> BareRequests:
    row = pick(demand.weight, uniforms(seed, first, count, part, "demand"))
    gap = 1 / float(demand.weight.sum())
    time = np.arange(first, first + count, dtype=np.float64) * gap
    return BareRequests(time, demand.device[row], demand.content[row], max(count, 1) * gap)


def _from_library(folder: Path, catalog: Contents, findings: Findings) -> Contents:
    files, number = match_library(folder, catalog.ids, findings)
    if (number < 0).any():
        missing = catalog.ids[int(number.argmin())]
        raise InputError(
            f"catalog.csv lists {excerpt(missing)}, which is no file in workload.library, {folder}"
        )
    if resized := int((files.size[number] != catalog.size).sum()):
        findings.notes.append(f"The files' own sizes replace {resized:,} other sizes in catalog.csv.")
    return Contents([files.ids[at] for at in number.tolist()], files.size[number])


class _Folder:
    """Reads the tables. They are the model, so a row that cannot be used is an error, never skipped."""

    def __init__(self, scenario: Scenario, findings: Findings, progress: Progress) -> None:
        self._scenario, self._findings = scenario, findings
        self._inputs = Inputs(scenario.workload, findings, progress)

    def catalog(self) -> Contents:
        reading = self._open("catalog.csv", "content", "size")
        sizes = reading.sizes()
        found: dict[str, int] = {}
        total = 0
        for batch in reading.batches():
            ids, size = batch.text("content"), sizes(batch.text("size"))
            batch.drop(ids == "", "no content")
            valid = (size >= 1) & (size <= MAX_CONTENT_SIZE) & (size == np.floor(size))
            batch.drop(~valid, "the size is not a whole number of bytes from 1 to 1 TiB")
            for row, (name, amount) in enumerate(
                zip(ids.to_list(), size.astype(np.int64).tolist(), strict=True)
            ):
                if name in found:
                    raise reading.source.error(f"{excerpt(name)} is listed twice", int(batch.line[row]))
                if amount == total and name.lower().endswith(("total", "totals", "sum")):
                    raise reading.source.error(
                        "a row of totals is no content; remove it", int(batch.line[row])
                    )
                found[name], total = amount, total + amount
        reading.finish()
        names = sorted(found)
        return Contents(names, np.array([found[name] for name in names], np.int64))

    def association(self) -> tuple[Sequence[str], Stays]:
        reading = self._open("association.csv", "user", "bs", "probability")
        count, users = self._scenario.network.base_stations, Numbering()
        stations, chances = reading.numbers("bs"), reading.numbers("probability", otherwise=_percent)
        for batch in reading.batches():
            ids, station = batch.text("user"), stations.read(batch.text("bs"))
            batch.drop(ids == "", "no user")
            known = np.isin(station, np.arange(count))
            batch.drop(~known, f"bs is not 0 to {count - 1} (network.base_stations is {count})")
            chance = _chances(batch, chances.read(batch.text("probability")))
            reading.keep(user=users.draft(ids), station=station, chance=chance)
            reading.limit_people(users)
        reading.finish()
        names, final = users.finish()
        stays = Stays(*_summed(final[reading.column("user")], *map(reading.column, ("station", "chance"))))
        total = np.bincount(stays.device, stays.seconds, len(names))
        worst = int(np.abs(total - 1).argmax())
        if abs(total[worst] - 1) > _ROUNDING:
            cause = f"the probabilities of user {excerpt(names[worst])} add up to {total[worst]:.6g}, not 1"
            raise reading.source.error(cause)
        return names, stays

    def demand(self, users: Sequence[str], contents: Sequence[str]) -> Demand:
        reading = self._open("demand.csv", "user", "content", "rate")
        user_number, content_number, rates = _index(users), _index(contents), reading.numbers("rate")
        for batch in reading.batches():
            rate = rates.read(batch.text("rate"))
            batch.drop(~((rate >= 0) & (rate <= _RATES[1])), "the rate is not a number from 0 to 1e12")
            content = _numbers(batch, "content", content_number, "catalog.csv")
            user = _numbers(batch, "user", user_number, "association.csv")
            reading.keep(user=user, content=content, rate=np.where(rate < _RATES[0], 0, rate))
        reading.finish()
        user, content, rate = _summed(*map(reading.column, ("user", "content", "rate")))
        if not len(rate):
            raise reading.source.error("every rate is 0, so there is no request to draw")
        self._findings.rows = self._findings.counted = reading.counter.rows
        return Demand(user, content, np.full(len(rate), -1.0), rate)

    def sharing(self, users: Sequence[str]) -> Encounters:
        reading = self._open("sharing.csv", "provider", "requester", "probability")
        number, chances = _index(users), reading.numbers("probability", otherwise=_percent)
        for batch in reading.batches():
            chance = _chances(batch, chances.read(batch.text("probability")))
            provider = _numbers(batch, "provider", number, "association.csv")
            requester = _numbers(batch, "requester", number, "association.csv")
            batch.drop((provider == requester) & (chance > 0), "a user is its own provider")
            reading.keep(requester=requester, provider=provider, chance=chance)
        reading.finish(may_be_empty=True)
        self._findings.contacts = reading.counter.rows
        return Encounters(*_summed(*map(reading.column, ("requester", "provider", "chance"))))

    def _open(self, name: str, *columns: str) -> Reading:
        settings = self._scenario.workload
        assert settings.directory is not None
        try:
            files = {path.name.lower(): path for path in sorted(settings.directory.iterdir())}
        except OSError as error:
            raise InputError(
                f"workload.directory: cannot read {settings.directory}: {error.strerror}"
            ) from None
        path = next((files[name + end] for end in _PACKED if name + end in files), settings.directory / name)
        roles = Roles({column: Role(column) for column in columns}, columns)
        choice = self._inputs.table(path, roles, Section())
        choice.check()
        return Reading(self._inputs, choice.layout, None)


def _index(ids: Sequence[str]) -> pl.Enum:
    return pl.Enum(pl.Series(list(ids), dtype=pl.String))


def _numbers(batch: Batch, role: str, index: pl.Enum, table: str) -> IdArray:
    numbers = batch.text(role).cast(index, strict=False).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
    batch.drop(numbers < 0, f"{table} does not list the {role}")
    return numbers


def _percent(cell: str) -> float:
    return float(cell.replace(",", ".").removesuffix("%") if cell.endswith("%") else "nan") / 100


def _chances(batch: Batch, chance: FloatArray) -> FloatArray:
    batch.drop(~((chance >= 0) & (chance <= 1 + 1e-9)), "the probability is not a number from 0 to 1")
    return chance


def _summed(row: IdArray, column: IdArray, value: FloatArray) -> tuple[IdArray, IdArray, FloatArray]:
    row, column, value = sum_by_pair(row.astype(np.int32), column.astype(np.int32), value)
    return row[value > 0], column[value > 0], value[value > 0]
