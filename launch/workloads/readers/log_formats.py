"""The table of log formats. A format only names the fields of a file; `log_roles` says what they mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from core.config import nearest
from launch.workloads.readers.delimited import DelimitedTable
from launch.workloads.readers.json_lines import find_json_lines, find_key_values
from launch.workloads.readers.layout import Layout
from launch.workloads.readers.log_roles import LOG_ROLES
from launch.workloads.readers.parquet import find_parquet
from launch.workloads.readers.patterns import match_lines
from launch.workloads.readers.records import find_records
from launch.workloads.readers.roles import Picks
from launch.workloads.readers.source import Source
from launch.workloads.readers.table_shape import find_delimited
from launch.workloads.readers.values import (
    ADDRESS,
    SITE,
    Check,
    Values,
    are_addresses,
    are_ids,
    are_integers,
    are_methods,
    are_statuses,
    are_timestamps,
    are_unix_times,
    mostly,
    numbers,
    rise,
    vary,
)
from launch.workloads.readers.w3c import find_fields_log
from protocol.errors import InputError


@dataclass(frozen=True)
class Probe:
    """A file whose format is being looked for."""

    source: Source
    picks: Picks
    forced: bool  # the user named the format, so the first lines need not prove it

    @cached_property
    def table(self) -> DelimitedTable:
        return find_delimited(self.source, LOG_ROLES, self.picks, least_width=2)


Format = Callable[[Probe], Layout | None]


def _lines(*patterns: str, shortcut: str | None = None) -> Format:
    """Lines that match the first pattern. A space in a pattern stands for any spaces and tabs."""
    spaced = tuple(pattern.replace("[^ ", r"[^\x20\t").replace(" ", r"[ \t]+") for pattern in patterns)

    def find(probe: Probe) -> Layout | None:
        if not probe.forced and not any(len(line.split(maxsplit=4)) > 4 for _, line in probe.source.sample):
            return None  # as for most tables: every server's line has more words
        return match_lines(probe.source, spaced, 0 if probe.forced else 1 / 3, shortcut)

    return find


def _unnamed(widths: range, fields: str, **checks: Check) -> Format:
    """A table with no header, whose first columns are these fields. Their values must pass the checks."""

    def find(probe: Probe) -> Layout | None:
        table, names = probe.table, fields.split()
        if not probe.forced:
            passed = all(check(table.values(names.index(name))) for name, check in checks.items())
            unnamed = "content" not in probe.picks and (not table.header or table.width == 1)
            if not (unnamed and table.width in widths and passed and _sizes_follow_contents(table, names)):
                return None
        return replace(table, header=names + [f"column {at}" for at in range(len(names), table.full_width)])

    return find


def _are_bytes(values: Values) -> bool:
    """Whether they can be sizes. Small numbers that vary are ratings."""
    largest = max(numbers(values), default=0)
    return are_integers(values) and largest > (10 if vary(values) else 0) and not are_timestamps(values)


def _sizes_follow_contents(table: Layout, names: list[str]) -> bool:
    """Whether a content mostly has one size, as it has not where the third column is a rating or a person."""
    if "size" not in names or {"operation", "method"} & set(names):
        return True
    contents, sizes = (table.values(names.index(name)) for name in ("content", "size"))
    changes = len(set(zip(contents, sizes, strict=True))) - len(set(contents))
    return 3 * changes <= len(contents) - len(set(contents))


def _json(probe: Probe) -> Layout | None:
    """JSON lines, or the log that they are wrapped around."""
    outer = find_json_lines(probe.source)
    if outer is None or (envelope := outer.envelope()) is None:
        return outer
    picked = any(part in outer.header for part in probe.picks.get("content", ()))
    if picked or {"content", "status"} <= LOG_ROLES.candidates(outer.header).keys():
        return outer
    probe.source.unwrap(outer.opener(envelope))
    found = next(filter(None, (find(replace(probe, forced=False)) for find in _SERVER_LOGS.values())), None)
    if inner := found or find_json_lines(probe.source):
        return inner
    probe.source.unwrap(None)
    return outer


def _named_table(probe: Probe) -> Layout | None:
    named = "content" in probe.picks or "content" in LOG_ROLES.candidates(probe.table.header or [])
    return probe.table if named else None


_WORD = r"[^ ]+"
_TIME = r"\[(?P<time>[^\]]*[0-9]:[0-9][0-9]:[0-9][^\]]*|[0-9.]{9,})\]"
_REQUEST = r'"(?P<request>.*?)"'
_STATUS, _SIZE = r"(?P<status>[0-9]{1,3}|-1?)", r"\+?(?P<size>[0-9]+|-)"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_CLIENTS = r'[^ ,"-][^ ,]*(?:,\s*[^ ,]+)*'
_BEFORE_CLIENT = rf"{SITE}(?::[0-9]+)?|[^ ]+:[0-9]+|localhost|{ADDRESS}(?:,\s*{ADDRESS})*"
# The identity and the user's name, which may have spaces. Ingress controllers put an address between them.
_IDENTITY = rf"- (?:\[[^\]]*\] )?(?:- ){{0,2}}|- {_WORD} (?:[A-Za-z][^ ]* ){{0,3}}|{_WORD} {_WORD} |"

_COMMON_START = (
    rf'^\s*(?:{_WORD} ){{0,8}}?(?:(?:(?P<host>{_BEFORE_CLIENT}) )?(?:"[^"]*" )?(?P<client>{_CLIENTS})|-)'
    rf' (?:\([^)]*\) )?(?:{_IDENTITY}){_TIME} (?:"?(?P<vhost>{SITE}(?::[0-9]+)?)"? )?(?:[^ "]+ ){{0,3}}?'
)
_PLAIN_COMMON = (
    r'^(?P<client>[0-9A-Za-z:][0-9A-Za-z:._-]*) - [^ \["]+ \[(?P<time>[0-9A-Za-z/:]+ [-+0-9]+)\]'
    r' "(?P<request>[^"]*)" (?P<status>[0-9]{3}) (?P<size>[0-9]+|-)(?: |$)'
)
# X-Forwarded-For and the site, where they follow the user agent or have a name.
_AFTER_AGENT = rf'[0-9-]"? {_QUOTED} {_QUOTED} '
_COMMON_EXTRAS = (
    rf'(?:{_AFTER_AGENT}"?|\s(?i:[a-z_-]*forwarded.for|xff)[=:]\s*"?|^[^\["]*[("])(?P<forwarded>{ADDRESS})'
    r'(?:[",)]|\s|$)',
    rf'(?:{_AFTER_AGENT}(?:{_QUOTED} )?"?|\s(?:v?host|sn)="?)(?P<domain>{SITE}(?::[0-9]+)?)(?:"|\s|$)',
)

_SERVER_LOGS = {
    "lancache": _lines(
        rf"^\[[^\]]*\] (?P<client>{_WORD}) / (?P<forwarded>.+?) - {_WORD} {_TIME} {_REQUEST} {_STATUS}"
        rf' {_SIZE}(?: {_QUOTED} {_QUOTED} {_QUOTED} "(?P<vhost>[^"]*)")?'
    ),
    "s3": _lines(
        rf"^{_WORD} (?P<vhost>{_WORD}) {_TIME} (?P<client>{_WORD}) {_WORD} {_WORD} [A-Z0-9]+\.[^ ]+ {_WORD}"
        rf" (?:{_REQUEST}|-) {_STATUS} {_WORD} {_SIZE} "
    ),
    "elb": _lines(
        rf"^(?:[a-z0-9]+ )?(?P<time>[0-9-]+T[0-9:.]+Z) {_WORD} (?P<client>{_WORD}):[0-9]+ {_WORD}"
        rf' (?:[-0-9.]+ ){{3}}{_STATUS} {_WORD} [0-9]+ {_SIZE} "(?P<request>[^"]*)"'
    ),
    "haproxy": _lines(
        rf"(?:^|\s)(?P<client>{_WORD}):[0-9]+ {_TIME} {_WORD} {_WORD} [-+0-9]+(?:/[-+0-9]+){{4}} {_STATUS}"
        rf' {_SIZE} [^"{{]*(?:\{{.*\}} )?"(?P<request>[^"]*)',
        rf"[0-9] \{{(?:[^}}|]*\|)*?(?P<vhost>{SITE}(?::[0-9]+)?)[|}}]",
        rf"[0-9] \{{(?:[^}}|]*\|)*?(?P<forwarded>{ADDRESS})[,|}}]",
    ),
    "envoy": _lines(
        rf'{_TIME} "(?P<request>[^"]*)" {_STATUS} [-A-Z,]+ (?:{_WORD} {_WORD} {_QUOTED} )?[0-9]+ {_SIZE}'
        rf' [0-9]+ {_WORD} "(?P<forwarded>[^"]*)" {_QUOTED} {_QUOTED} "(?P<vhost>[^"]*)"'
        rf"(?: {_QUOTED} {_WORD} {_WORD} {_WORD} (?P<client>{_WORD}))?"
    ),
    "proxy-manager": _lines(
        rf"^{_TIME} (?:{_WORD} {_WORD} )?{_STATUS} - (?P<method>{_WORD}) {_WORD} (?P<vhost>{_WORD})"
        rf' "(?P<url>.*)" \[Client (?P<client>[^\]]+)\] \[Length {_SIZE}\]'
    ),
    "squid": _lines(
        rf"(?:^|\s)(?P<time>[0-9]+(?:\.[0-9]+)?)\s+-?[0-9]+\s+(?P<client>[^\s]+)\s+[A-Za-z_]+/(?P<status>[0-9]+)"
        rf"\s+{_SIZE}\s+(?P<method>[^\s]+)\s+(?P<url>[^\s]+)"
    ),
    "common": _lines(
        rf'{_COMMON_START}{_REQUEST} "?{_STATUS}"? (?:"?(?P<size>[0-9]+)"?|-)(?:\s|$)',
        *_COMMON_EXTRAS,
        shortcut=_PLAIN_COMMON,
    ),
    "old-nginx": _lines(
        rf'{_COMMON_START}(?P<request>[A-Z]+ {_WORD} HTTP/[0-9.]+) "?{_STATUS}"? {_SIZE}(?:\s|$)',
        *_COMMON_EXTRAS,
    ),
    "status-first": _lines(rf"{_COMMON_START}{_STATUS} {_REQUEST} {_SIZE}(?:\s|$)", *_COMMON_EXTRAS),
    "ssl-request": _lines(rf"^{_TIME} (?P<client>{_WORD}) {_WORD} {_WORD} {_REQUEST} {_SIZE}\s*$"),
}
UNNAMED = {
    "ratings": _unnamed(
        range(4, 5),
        "user content rating time",
        rating=mostly(r"(\d|10)([.,]\d+)?"),
        time=mostly(r"\d{9,13}([.,]\d+)?"),
    ),
    "twitter": _unnamed(
        range(7, 8), "time content key_size size user operation", time=rise, operation=are_methods
    ),
    "wikibench": _unnamed(range(4, 5), "number time url", time=are_unix_times, url=mostly(r"https?://.*")),
    "zeek-bare": _unnamed(
        range(15, 40),
        "ts connection client port server server_port depth method vhost uri referrer agent sent size status",
        ts=are_unix_times,
        client=are_addresses,
        method=are_methods,
        status=are_statuses,
    ),
    "wikimedia": _unnamed(
        range(5, 6),
        "time content image size",
        time=rise,
        image=mostly("[a-z].*"),
        size=_are_bytes,
        content=are_integers,
    ),
    "webcachesim": _unnamed(range(3, 20), "time content size", time=rise, content=are_ids, size=_are_bytes),
    "ids": _unnamed(range(1, 2), "content", content=are_ids),
}

FORMATS: dict[str, Format] = {
    "parquet": lambda probe: find_parquet(probe.source),
    "oracleGeneral": lambda probe: find_records(probe.source, probe.forced),
    "json": _json,
    "w3c": lambda probe: find_fields_log(probe.source),
    **_SERVER_LOGS,
    "table": _named_table,
    "key-value": lambda probe: find_key_values(probe.source),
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


def find_log_format(source: Source, name: str | None, picks: Picks) -> tuple[str, Layout]:
    """The format's name, and the file's fields, which have no roles yet."""
    names = list(FORMATS)
    if name is not None:
        spellings = {known.lower(): known for known in FORMATS} | _OTHER_NAMES
        if name.lower() not in spellings:
            raise InputError(f"workload.format: {name!r} is not known; {nearest(name, names)}")
        name = spellings[name.lower()]
        # A table may also be one of the formats that have no header.
        names = [name, *UNNAMED] if name == "table" else [name]
    probe = Probe(source, picks, forced=name not in (None, "table"))
    for known in names:
        if layout := FORMATS[known](probe):
            return known, layout
    if probe.forced:
        raise source.error(f"workload.format is {name!r}, and the file is not of that format")
    return "table", probe.table
