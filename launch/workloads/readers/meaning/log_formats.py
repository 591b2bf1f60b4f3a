"""The table of log formats. A format only names the fields of a file; `log_columns` says what they mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from core.config import nearest
from launch.scenario.workload import WorkloadSettings
from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats import binary, delimited, json_lines, sumo, w3c
from launch.workloads.readers.formats import values as look
from launch.workloads.readers.formats.layout import Layout
from launch.workloads.readers.formats.server_logs import SERVER_LOGS, find_server_log, find_stated_log
from launch.workloads.readers.meaning.log_columns import LOG_ROLES
from launch.workloads.readers.meaning.roles import Picks
from protocol.errors import InputError
from protocol.notes import WarningNote


@dataclass(frozen=True)
class UnknownLog:
    """A file whose format is being looked for."""

    source: Source
    picks: Picks
    forced: bool  # the user named the format, so the first lines need not prove it

    @cached_property
    def table(self) -> delimited.DelimitedTable:
        return delimited.find_delimited(self.source, partial(LOG_ROLES.known_names, self.picks), 2)


Format = Callable[[UnknownLog], Layout | None]


def _unnamed(least: int, most: int, fields: str, **checks: look.Check) -> Format:
    """A table of so many columns and no header, which starts with these fields. They must pass the checks."""

    def find(file: UnknownLog) -> Layout | None:
        table, names = file.table, fields.split()
        if not file.forced:
            unnamed = "content" not in file.picks and (not table.header or table.width == 1)
            passed = (check(table.values(names.index(name))) for name, check in checks.items())
            if not (unnamed and least <= table.width <= most and all(passed)):
                return None
            # A content mostly has one size, as it has not where that column is a rating or a person.
            if "size" in checks and look.follow(table.values(names.index("size")), table.values(1)) is False:
                return None
        header = [*names, *(f"column {at}" for at in range(len(names), table.full_width))]
        note = f"it has no known header, and was read as {', '.join(header)}"
        warning = WarningNote(f"{note}; see workload.columns and workload.log_format")
        return replace(table, header=header, notes=[warning])

    return find


def _are_bytes(values: look.Values) -> bool:
    """Whether they can be sizes. Small numbers that vary are ratings."""
    large = max(look.numbers(values), default=0) > (10 if look.vary(values) else 0)
    return large and look.are_integers(values) and not look.are_timestamps(values)


def _json(file: UnknownLog) -> Layout | None:
    """JSON lines, or the log that they are wrapped around."""
    outer = json_lines.find_json_lines(file.source)
    if outer is None or any(part in (outer.header or ()) for part in file.picks.get("content", ())):
        return outer
    is_log = {"content", "status"} <= LOG_ROLES.candidates(outer.header or []).keys()
    if is_log or not json_lines.open_envelopes(file.source, outer):
        return outer
    servers = (find_server_log(file.source, name, forced=False) for name in SERVER_LOGS)
    if inner := next(filter(None, servers), None) or json_lines.find_json_lines(file.source):
        return inner
    file.source.unwrap(None)
    return outer


def _server_log(name: str, file: UnknownLog) -> Layout | None:
    return find_server_log(file.source, name, file.forced)


def _named_table(file: UnknownLog) -> Layout | None:
    named = "content" in file.picks or "content" in LOG_ROLES.candidates(file.table.header or [])
    return file.table if named else None


_ZEEK = "ts connection client port server server_port depth method vhost uri referrer agent sent size status"
_TWITTER = "time content key_size size user operation"
_STARS, _LONG, _WORD = map(look.mostly, (r"(\d|10)([.,]\d+)?", r"\d{9,13}([.,]\d+)?", "[a-z].*"))
_SIZED = {"time": look.rise, "size": _are_bytes}
_ZEEK_CHECKS = {"ts": look.are_unix_times, "client": look.are_addresses, "method": look.are_methods}

UNNAMED = {
    "ratings": _unnamed(4, 4, "user content rating time", rating=_STARS, time=_LONG),
    "twitter": _unnamed(7, 7, _TWITTER, time=look.rise, operation=look.are_methods),
    "wikibench": _unnamed(4, 4, "number time url", time=look.are_unix_times, url=look.mostly("https?://.*")),
    "zeek-bare": _unnamed(15, 39, _ZEEK, **_ZEEK_CHECKS, status=look.are_statuses),
    "wikimedia": _unnamed(5, 5, "time content image size", **_SIZED, content=look.are_integers, image=_WORD),
    "webcachesim": _unnamed(3, 19, "time content size", **_SIZED, content=look.are_ids),
    "ids": _unnamed(1, 1, "content", content=look.are_ids),
}
FORMATS: dict[str, Format] = {
    "parquet": lambda file: binary.find_parquet(file.source),
    "oracleGeneral": lambda file: binary.find_records(file.source, file.forced),
    "json": _json,
    "w3c": lambda file: w3c.find_fields_log(file.source),
    **{name: partial(_server_log, name) for name in SERVER_LOGS},
    "table": _named_table,
    "key-value": lambda file: json_lines.find_key_values(file.source),
    **UNNAMED,
}
"""The first format that fits a file is taken."""

_OTHER_NAMES = {
    **dict.fromkeys(("csv", "tsv", "cachelib"), "table"),
    **dict.fromkeys(("clf", "combined", "apache", "nginx"), "common"),
    **dict.fromkeys(("iis", "zeek", "cloudfront"), "w3c"),
    "jsonl": "json",
    "alb": "elb",
}


def find_log_format(source: Source, settings: WorkloadSettings, picks: Picks) -> tuple[str, Layout]:
    """The format's name, and the file's fields."""
    if sumo.find_floating_car_data(source):
        raise source.error("this is SUMO's floating car data, which workload.positions reads")
    if settings.log_format:
        return "log_format", find_stated_log(source, settings.log_format)
    name, names = settings.format, list(FORMATS)
    if name is not None:
        spellings = {known.lower(): known for known in FORMATS} | _OTHER_NAMES
        if name.lower() not in spellings:
            raise InputError(f"workload.format: {name!r} is not known; {nearest(name, names)}")
        name = spellings[name.lower()]
        # A table may also be one of the formats that have no header.
        names = [name, *UNNAMED] if name == "table" else [name]
    file = UnknownLog(source, picks, forced=name not in (None, "table"))
    for known in names:
        if layout := FORMATS[known](file):
            return known, layout
    if file.forced:
        raise source.error(f"workload.format is {name!r}, and the file is not of that format")
    return "table", file.table
