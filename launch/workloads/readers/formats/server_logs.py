"""Files whose lines match a regular expression, and the expressions for servers' usual logs."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter, line_batch
from launch.workloads.readers.formats.values import ADDRESS, SITE

PREFIX = r'^(?:<[0-9]+>1(?: \S+){6} |[^\["]*?(?:\[[0-9]+\])?[:|] )'
"""What syslog and Docker Compose put before a line."""

_GROUP = re.compile(r"\(\?P<(\w+)>")
_FIELD = r'(?:[\w-]+[=:])?"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^\s,|]+(?:,\s?[^\s,|"]+)*'
_MOST_FIELDS = 60
_LINES_IN_A_SLICE = 2048


@dataclass(kw_only=True)
class MatchedLines(Layout):
    """A row is a line that matches the first pattern. Further patterns find fields that may be anywhere."""

    patterns: tuple[str, ...]
    groups: list[str]  # the first fields. Any others are all the words and quoted texts of the line
    shortcut: str | None = None  # a simpler, quicker first pattern, which reads the usual lines alike
    mismatch: str = "malformed line"
    mismatch_is_damage: bool = True

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        for first, lines in self.source.blocks():
            matched = lines.str.contains(self.patterns[0])
            other = ~matched & ~lines.str.contains(r"^\s*(#|\x1a?$)")
            counter.skip_lines(self.mismatch, other, first, lines, self.mismatch_is_damage)
            cells = dict(zip(self.positions, self._fields(lines.filter(matched)), strict=True))
            yield line_batch(counter, first, lines, matched.arg_true(), self.by_role(cells))

    def _fields(self, lines: pl.Series) -> pl.DataFrame:
        """The used fields. The lines go in slices, so that Polars uses every core."""
        used = [self.groups[at] for at in self.positions if at < len(self.groups)]
        words = [_word(at - len(self.groups)) for at in self.positions if at >= len(self.groups)]
        first, *others = self.patterns
        others = [pattern for pattern in others if set(used).intersection(_GROUP.findall(pattern))]
        usual = lines.str.contains(self.shortcut) if self.shortcut else None
        slices = []
        for start in range(0, len(lines) + 1, _LINES_IN_A_SLICE):
            part = slice(start, start + _LINES_IN_A_SLICE)
            quick = self.shortcut if usual is not None and usual[part].all() else None
            empty = lines[part].to_frame().lazy().with_columns(**dict.fromkeys(used, pl.lit("")))
            slices.append(empty.with_columns(_groups([quick or first, *others])).select(*used, *words))
        return pl.concat(slices).collect()


def match_lines(source: Source, *patterns: str, share: float, words: bool = False) -> MatchedLines | None:
    """The layout, if at least this share of the first lines match."""
    lines = pl.Series([line for _, line in source.sample if not line.startswith("#")], dtype=pl.String)
    matched = lines.filter(lines.str.contains(patterns[0]))
    if len(matched) < share * max(len(lines), 1):
        return None
    fields = matched.to_frame().select(_groups(patterns))
    groups = fields.columns
    if words:
        count = min(_MOST_FIELDS, max(matched.str.count_matches(_FIELD), default=0))
        fields = fields.hstack(matched.to_frame().select(map(_word, range(count))))
    sample = [list(row) for row in fields.fill_null("").rows()]
    return MatchedLines(source=source, header=fields.columns, sample=sample, patterns=patterns, groups=groups)


def _groups(patterns: Iterable[str]) -> list[pl.Expr]:
    return [pl.first().str.extract_groups(pattern).struct.unnest() for pattern in patterns]


def _word(place: int) -> pl.Expr:
    """One field of the line, without a label such as `rt=`, quotes or brackets."""
    word = pl.first().str.replace(PREFIX, "").str.extract_all(_FIELD).list.get(place, null_on_oob=True)
    bare = word.str.replace(r'^[\w-]+(?:=|:")', "").str.strip_chars('"[]();')
    return bare.alias(f"field {place + 1}")


_WORD = r"[^ ]+"
_TIME = r"\[(?P<time>[^\]]*[0-9]:[0-9][0-9]:[0-9][^\]]*|[0-9.]{9,})\]"
_REQUEST, _BARE_REQUEST = r'"(?P<request>.*?)"', rf"(?P<request>[A-Z]+ {_WORD} HTTP/[0-9.]+)"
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
_EXTRAS = (
    rf'(?:{_AFTER_AGENT}"?|\s(?i:[a-z_-]*forwarded.for|xff)[=:]\s*"?|^[^\["]*[("])(?P<forwarded>{ADDRESS})'
    r'(?:[",)]|\s|$)',
    rf'(?:{_AFTER_AGENT}(?:{_QUOTED} )?"?|\s(?:v?host|sn)="?)(?P<domain>{SITE}(?::[0-9]+)?)(?:"|\s|$)',
)

SERVER_LOGS = {
    "lancache": (
        rf"^\[[^\]]*\] (?P<client>{_WORD}) / (?P<forwarded>.+?) - {_WORD} {_TIME} {_REQUEST} {_STATUS}"
        rf' {_SIZE}(?: {_QUOTED} {_QUOTED} {_QUOTED} "(?P<vhost>[^"]*)")?',
    ),
    "s3": (
        rf"^{_WORD} (?P<vhost>{_WORD}) {_TIME} (?P<client>{_WORD}) {_WORD} {_WORD} [A-Z0-9]+\.[^ ]+ {_WORD}"
        rf" (?:{_REQUEST}|-) {_STATUS} {_WORD} {_SIZE} ",
    ),
    "elb": (
        rf"^(?:[a-z0-9]+ )?(?P<time>[0-9-]+T[0-9:.]+Z) {_WORD} (?P<client>{_WORD}):[0-9]+ {_WORD}"
        rf' (?:[-0-9.]+ ){{3}}{_STATUS} {_WORD} [0-9]+ {_SIZE} "(?P<request>[^"]*)"',
    ),
    "haproxy": (
        rf"(?:^|\s)(?P<client>{_WORD}):[0-9]+ {_TIME} {_WORD} {_WORD} [-+0-9]+(?:/[-+0-9]+){{4}} {_STATUS}"
        rf' {_SIZE} [^"{{]*(?:\{{.*\}} )?"(?P<request>[^"]*)',
        rf"[0-9] \{{(?:[^}}|]*\|)*?(?P<vhost>{SITE}(?::[0-9]+)?)[|}}]",
        rf"[0-9] \{{(?:[^}}|]*\|)*?(?P<forwarded>{ADDRESS})[,|}}]",
    ),
    "envoy": (
        rf'{_TIME} "(?P<request>[^"]*)" {_STATUS} [-A-Z,]+ (?:{_WORD} {_WORD} {_QUOTED} )?[0-9]+ {_SIZE}'
        rf' [0-9]+ {_WORD} "(?P<forwarded>[^"]*)" {_QUOTED} {_QUOTED} "(?P<vhost>[^"]*)"'
        rf"(?: {_QUOTED} {_WORD} {_WORD} {_WORD} (?P<client>{_WORD}))?",
    ),
    "proxy-manager": (
        rf"^{_TIME} (?:{_WORD} {_WORD} )?{_STATUS} - (?P<method>{_WORD}) {_WORD} (?P<vhost>{_WORD})"
        rf' "(?P<url>.*)" \[Client (?P<client>[^\]]+)\] \[Length {_SIZE}\]',
    ),
    "squid": (
        rf"(?:^|\s)(?P<time>[0-9]+(?:\.[0-9]+)?)\s+-?[0-9]+\s+(?P<client>[^\s]+)\s+[A-Za-z_]+/(?P<status>[0-9]+)"
        rf"\s+{_SIZE}\s+(?P<method>[^\s]+)\s+(?P<url>[^\s]+)",
    ),
    "common": (rf'{_COMMON_START}{_REQUEST} "?{_STATUS}"? (?:"?(?P<size>[0-9]+)"?|-)(?:\s|$)', *_EXTRAS),
    "old-nginx": (rf'{_COMMON_START}{_BARE_REQUEST} "?{_STATUS}"? {_SIZE}(?:\s|$)', *_EXTRAS),
    "status-first": (rf"{_COMMON_START}{_STATUS} {_REQUEST} {_SIZE}(?:\s|$)", *_EXTRAS),
    "ssl-request": (rf"^{_TIME} (?P<client>{_WORD}) {_WORD} {_WORD} {_REQUEST} {_SIZE}\s*$",),
}
_OWN_FORMATS = ("common", "old-nginx", "status-first", "ssl-request")  # to which people add fields


def find_server_log(source: Source, name: str, forced: bool) -> MatchedLines | None:
    """A log in one of `SERVER_LOGS`, in whose patterns a space stands for any spaces and tabs."""
    if not forced and not any(len(line.split(maxsplit=4)) > 4 for _, line in source.sample):
        return None  # as for most tables: every server's line has more words
    patterns = (pattern.replace("[^ ", r"[^\x20\t").replace(" ", r"[ \t]+") for pattern in SERVER_LOGS[name])
    if layout := match_lines(source, *patterns, share=0 if forced else 1 / 3, words=name in _OWN_FORMATS):
        layout.named, layout.shortcut = False, _PLAIN_COMMON if name == "common" else None
    return layout
