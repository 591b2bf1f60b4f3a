"""Servers' logs: lines that match a usual pattern, or one made from the server's own format string."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import polars as pl

from launch.workloads.findings import excerpt
from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.json_lines import find_json_lines, open_envelopes
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter, line_batch
from launch.workloads.readers.formats.values import ADDRESS, SITE
from protocol.errors import InputError

# What syslog and Docker Compose put before a line.
_PREFIX = r'^(?:<[0-9]+>1(?: \S+){6} |[^\["]*?(?:\[[0-9]+\])?[:|] )'

_GROUP = re.compile(r"\(\?P<(\w+)>")
_FIELD = r'(?:[\w-]+[=:])?"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^\s,|]+(?:,\s?[^\s,|"]+)*'
_MOST_FIELDS = 60  # of a line, in which further roles are looked for
_FITTING_SHARE = 1 / 3  # of the first lines. It is low, since a server's other messages may stand among them
_LINES_IN_A_SLICE = 2048
_SAMPLE_CELLS = 20_000  # so a wide format has fewer lines in its sample, and Ctrl-C does not wait for long
_WIDE = 100  # variables. Beyond it, a field without quotes ends at its separator, or a search takes minutes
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

# The variables that play each role, the best first. Apache's are without % and modifiers.
_ROLES = {
    "content": "request r request_uri uri document_uri U",
    "user": "remote_addr a h {c}a {c}h realip_remote_addr remote_user u",
    "forwarded": "http_cf_connecting_ip http_x_forwarded_for proxy_add_x_forwarded_for http_x_real_ip",
    "size": "body_bytes_sent B b bytes_sent O sent_http_content_length upstream_response_length",
    "time": "msec {usec}t {msec}t {sec}t {%s}t time_iso8601 time_local t",
    "status": "status >s s",
    "method": "request_method m",
    "host": "host http_host V server_name v",
    "query": "is_args_args args query_string q",
}
# What the values look like. Any other is free text. ~ stands for a character that does not end the field.
_SHAPES = {
    r"status|>?s|(body_)?bytes_sent|[bBOISDk]|\w+_port|request_length|pid|\^FB|(\{\w+\})?[pP]": r"[0-9]+|-?",
    r"request_time|msec|connection\w*|(\{\w+\})?T|\{([mu]?sec(_frac)?|%s)\}t": r"[0-9.]+|-?",
    "time_local": r"[0-9]+/[A-Za-z]+/[0-9:]+ [-+][0-9]+",
    "t": r"\[[^\]]+\]",
    "time_iso8601": r"[-0-9]+T[0-9:]+[-+Z][0-9:]*",
    "request|r": r"[A-Z]+ .*? [A-Z]+/[0-9.]+|.*?",
    "request_method|m": r"[-A-Z_]*",
    "(http_)?host|server_name|[vV]": r"[~&&[^/]]*[^\s/]*?",
    "(document_)?uri|U": r"/[^?]*?|~*",
    "q|is_args_args": r"\?~*\S*?|-?",
    r"\w*forwarded_for|upstream_(addr|status|\w+_(time|length))": r"[~&&[^,]]*(?:(?:, ?| : )[~&&[^,]]+)*\S*?",
    r"\w+_(addr|ip|id|uri|protocol|status)|args|query_string|scheme|http_referer|ssl_c\w+|(\{c\})?[ah]"
    r"|[AHlLX]|\{SSL_\w+\}x": r"~*\S*?",
}
_OPEN_RUN = re.compile(r"(\\S|\[\^[^]]*\])(?=\*(\?|$))")  # in a shape, what can run into the next field
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}")
_DIRECTIVE = re.compile(r"%([<>!,0-9]*)(?:\{(?:begin:|end:)?([^}]*)\})?[<>]?(\^[a-zA-Z]{2}|[a-zA-Z%])")
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|#.*|;[\s\S]*|[^\s;]+""")  # of a statement
_APACHE_STATEMENTS = {"logformat": slice(1, 2), "customlog": slice(2, 3), "globallog": slice(2, 3)}
# The codes of strftime that strptime lacks, as the locale C writes them.
_STRFTIME = {"T": "%H:%M:%S", "F": "%Y-%m-%d", "R": "%H:%M", "D": "%m/%d/%y", "e": "%d", "h": "%b", "k": "%H"}
_STRFTIME |= {"c": "%a %b %d %H:%M:%S %Y", "x": "%m/%d/%y", "X": "%H:%M:%S", "r": "%I:%M:%S %p", "l": "%I"}


@dataclass(kw_only=True)
class MatchedLines(Layout):
    """A row is a line that matches the first pattern. Further patterns find fields that may be anywhere."""

    patterns: tuple[str, ...]
    groups: list[str]  # the first fields. Any others are all the words and quoted texts of the line
    shortcut: str | None = None  # a simpler, quicker first pattern, which reads the usual lines alike
    mismatch: str = "malformed line"
    mismatch_is_damage: bool = True

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        for first, lines in self.source.blocks(1 if len(self.groups) > _WIDE / 2 else None):  # for Ctrl-C
            matched = lines.str.contains(self.patterns[0])
            other = ~matched & ~lines.str.contains(r"^\s*(#|\x1a?$)")
            counter.skip_lines(self.mismatch, other, first, lines, self.mismatch_is_damage)
            cells = dict(zip(self.positions, self._fields(lines.filter(matched)), strict=True))
            yield line_batch(counter, first, lines, matched.arg_true(), self.by_role(cells))

    def _fields(self, lines: pl.Series) -> pl.DataFrame:
        """The used fields. The lines go in slices, so that Polars uses every core."""
        used = [self.groups[at] for at in self.positions if at < len(self.groups)]
        words = [_word(at - len(self.groups)) for at in self.positions if at >= len(self.groups)]
        kept = {*used, self.groups[0]}  # each group that captures slows a search, and there may be hundreds
        first, *others = (_GROUP.sub(lambda m: m[0] if m[1] in kept else "(?:", p) for p in self.patterns)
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
    matched = matched.head(_SAMPLE_CELLS // len(_GROUP.findall(patterns[0])))
    groups = (fields := matched.to_frame().select(_groups(patterns))).columns
    if words:
        count = min(_MOST_FIELDS, max(matched.str.count_matches(_FIELD), default=0))
        fields = fields.hstack(matched.to_frame().select(map(_word, range(count))))
    sample = [list(row) for row in fields.fill_null("").rows()]
    return MatchedLines(source=source, header=fields.columns, sample=sample, patterns=patterns, groups=groups)


def _groups(patterns: Iterable[str]) -> list[pl.Expr]:
    return [pl.first().str.extract_groups(pattern).struct.unnest() for pattern in patterns]


def _word(place: int) -> pl.Expr:
    """One field of the line, without a label such as `rt=`, quotes or brackets."""
    word = pl.first().str.replace(_PREFIX, "").str.extract_all(_FIELD).list.get(place, null_on_oob=True)
    bare = word.str.replace(r'^[\w-]+(?:=|:")', "").str.strip_chars('"[]();')
    return bare.alias(f"field {place + 1}")


def find_server_log(source: Source, name: str, forced: bool) -> MatchedLines | None:
    """A log in one of `SERVER_LOGS`, in whose patterns a space stands for any spaces and tabs."""
    if not forced and not any(len(line.split(maxsplit=4)) > 4 for _, line in source.sample):
        return None  # as for most tables: every server's line has more words
    patterns = (pattern.replace("[^ ", r"[^\x20\t").replace(" ", r"[ \t]+") for pattern in SERVER_LOGS[name])
    share = 0 if forced else _FITTING_SHARE
    if layout := match_lines(source, *patterns, share=share, words=name in _OWN_FORMATS):
        layout.named, layout.shortcut = False, _PLAIN_COMMON if name == "common" else None
    return layout


def find_stated_log(source: Source, log_format: str) -> MatchedLines:
    """The layout, with the roles that the string's variables have."""
    forms = _formats_in(re.sub(r"\\\r?\n", "", log_format).strip())  # Apache continues a line after a \
    layout = _match(source, forms)
    if layout or (open_envelopes(source, find_json_lines(source)) and (layout := _match(source, forms))):
        return layout
    number, line = source.sample[0] if source.sample else (None, "")
    raise source.error(f"its lines do not fit workload.log_format; the first is {excerpt(line)}", number)


def _formats_in(text: str) -> list[str]:
    """The format of a whole statement. Other text is a format itself, or else strings in their quotes."""
    words = [word for word in _TOKEN.findall(text) if not word.startswith(("#", ";", "escape="))] or [""]
    places = _APACHE_STATEMENTS | {"log_format": slice(1 if "$" in "".join(words[1:2]) else 2, None)}
    if place := places.get(words[0].lower()):
        return ["".join(word[1:-1] if word[0] in "\"'" else word for word in words[place]).strip()]
    quoted = [word[1:-1] for word in words if word.startswith(('"', "'"))]
    nickname = re.fullmatch(r"[\w-]*", words[-1]) is not None
    return [text, "".join(quoted).strip()] if len(quoted) == len(words) - nickname > 0 else [text]


def _match(source: Source, forms: list[str]) -> MatchedLines | None:
    for start, (texts, variables) in product(("^", _PREFIX), map(_parse_format, forms)):
        if layout := match_lines(source, start + _pattern(texts, variables, ".*?"), share=_FITTING_SHARE):
            other = match_lines(source, start + _pattern(texts, variables, ".*"), share=0)
            return _with_roles(layout, variables, other or layout)
    return None


def _parse_format(log_format: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The fixed texts, and between them the variables, each as it is written and as `_ROLES` names it."""
    text = re.sub(r"""\\(["'\\t])""", lambda escape: escape[1].replace("t", "\t"), log_format)
    text = re.sub(r"\$is_args\$(args|query_string)\b", "$is_args_args", text)  # with no query, nginx logs -
    is_nginx = len(_VARIABLE.findall(text)) >= len(_DIRECTIVE.findall(text))
    found = [match for match in (_VARIABLE if is_nginx else _DIRECTIVE).finditer(text) if match[0] != "%%"]
    variables = [(at[0], (at[1] or at[2]).lower() if is_nginx else _apache_name(at)) for at in found]
    gaps = pairwise([(0, 0), *(match.span() for match in found), (len(text), 0)])
    texts = [text[start:end].replace("%%", "%%" if is_nginx else "%") for (_, start), (end, _) in gaps]
    if not {name for _, name in variables} & {*_ROLES["content"].split()}:
        raise InputError("workload.log_format has no $request, $request_uri or $uri, and no %r or %U")
    return texts, variables


def _apache_name(directive: re.Match[str]) -> str:
    modifiers, argument, letter = directive.groups()
    if argument and letter in "io":  # a header, by nginx's name for it
        return f"{'sent_' * (letter == 'o')}http_{argument.lower().replace('-', '_')}"
    if argument:
        return f"{{{re.sub('%[-_0^EO]?(.)', lambda c: _STRFTIME.get(c[1], f'%{c[1]}'), argument)}}}{letter}"
    return ">s" if letter == "s" and ">" in modifiers else letter


def _pattern(texts: list[str], variables: list[tuple[str, str]], free_text: str) -> str:
    pattern = pl.escape_regex(texts[0])
    for at, ((_, name), (before, after)) in enumerate(zip(variables, pairwise(texts), strict=True)):
        shape = next((shape for known, shape in _SHAPES.items() if re.fullmatch(known, name)), free_text)
        if before.endswith('"') and after.startswith('"'):
            shape = _QUOTED[1:-1]
        elif name.endswith("}t") and shape == free_text:
            shape = " ?[-+]?[0-9A-Za-z]+".join(map(pl.escape_regex, re.split("%.", name[1:-2])))
        elif len(variables) > _WIDE:
            end = ord("".join(texts[at + 1 :])[:1] or "".join(texts)[-1:] or "\n")
            shape = free_text if variables.index(variables[at]) < at else shape  # a repeat plays no role
            ending = _OPEN_RUN.sub(rf"[\g<0>--\\x{{{end:x}}}]", shape.replace(".*", r"[^\n]*"))
            shape = "" if shape == free_text and not after and at < len(variables) - 1 else ending
        shape = shape.replace("~", rf"[^\s{pl.escape_regex(after[:1])}]")
        pattern += f"(?P<f{at}>{shape}){pl.escape_regex(after)}"
    return pattern + r"\s*$"


def _with_roles(layout: MatchedLines, variables: list[tuple[str, str]], other: MatchedLines) -> MatchedLines:
    """`other` has read the same lines with each free text as long as it can be, and not as short."""
    layout.header, names = [written for written, _ in variables], [name for _, name in variables]
    layout.mismatch = "line that does not fit log_format"
    for role, usual in _ROLES.items():
        if present := [names.index(name) for name in usual.split() if name in names]:
            # A server may have no value for the best one, as nginx has none for $host without that header.
            layout.columns[role] = [max(present, key=lambda at: bool({*layout.values(at)} - {"", "-"}))]
    if names[layout.columns["content"][0]] not in ("uri", "document_uri", "U"):
        layout.columns.pop("query", None)  # the content has it
    parts = {name[1:-2]: at for at, name in enumerate(names) if re.fullmatch(r"\{(.*%.*|.sec_frac)\}t", name)}
    if parts and "time" not in layout.columns:
        layout.columns["time"] = list(parts.values())
        spelling = re.sub("[mu]sec_frac", "%f", " ".join(parts))
        layout.time_format = None if "%Z" in spelling else spelling
    for role, (at, *_) in layout.columns.items():
        if layout.values(at) != other.values(at):
            cause = f"free text stands on both sides of {layout.name(role)}, so the {role} may be misread"
            layout.notes.append(f"{cause}; put quotes around such fields in the server's log_format")
    return layout
