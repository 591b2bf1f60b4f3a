"""Files with an object on each line, in JSON or as keys and values. A field's name is its dotted path."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, islice
from typing import Any

import msgspec
import polars as pl

from launch.workloads.readers.files.source import Source
from launch.workloads.readers.formats.layout import MAX_FIELDS, Batch, Layout, RowCounter, line_batch

MAX_DEPTH = 64
_OBJECTS_AT_ONCE = 64  # they stay in the processor's cache, and out of the garbage collector's way
_ENVELOPES = ("log", "message", "MESSAGE", "textPayload", "line")
# Before an object there may be the prefix of syslog, a container or Caddy, and in a list a comma follows it.
_OBJECT = r'^\s*\[?\s*\{|^[^{"\t]* \{"|^[^{"\t]*\t[^{"]*http\.log[^{"]*\t\{"'
_TIME_BEFORE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[ T][\d:.]+(Z|[-+][\d:]+)?")
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_decode = msgspec.json.Decoder(dict[str, Any]).decode

_LABELLED = re.compile(r"(?:^|\t)([\w.-]+):([^\t]*)")  # LTSV
_ASSIGNED = re.compile(r'(?:^|\s)([\w.-]+)=(?:"((?:[^"\\]|\\.)*+)"|([^\s"]*))')  # logfmt
_LEAST_KEYS = 3  # on a line, since other text may have one or two by chance

KeyPath = tuple[str, ...]
Objects = Iterator[dict[str, Any] | None]
"""The object on each line, or None."""
Decoder = Callable[[pl.Series], Objects]


@dataclass(kw_only=True)
class JsonLines(Layout):
    """JSON lines. Polars refuses a whole file for one damaged line, so each is decoded by itself."""

    paths: list[KeyPath]
    decode: Decoder

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        for first, lines in self.source.blocks():
            whole, columns = self._columns(lines, [self.paths[at] for at in self.positions])
            damaged = ~whole & ~lines.str.contains(r"^[\s\[\],\x1a]*$|^\s*(#|//)")
            counter.skip_lines("malformed line", damaged, first, lines, damage=True)
            cells = {at: column.filter(whole) for at, column in zip(self.positions, columns, strict=True)}
            yield line_batch(counter, first, lines, whole.arg_true(), self.by_role(cells))

    def _columns(self, lines: pl.Series, paths: list[KeyPath]) -> tuple[pl.Series, list[pl.Series]]:
        """Which lines have an object, and each line's text at these paths."""
        objects, whole = self.decode(lines), []
        columns: list[list[str]] = [[] for _ in paths]
        while rows := list(islice(objects, _OBJECTS_AT_ONCE)):
            whole += [row is not None for row in rows]
            for column, path in zip(columns, paths, strict=True):
                column += _texts(rows, path)
        texts = [pl.Series(column, dtype=pl.String).str.normalize("NFC") for column in columns]
        return pl.Series(whole, dtype=pl.Boolean), texts

    def wrapped_lines(self, envelope: KeyPath, lines: pl.Series) -> pl.Series:
        inner = self._columns(lines, [envelope])[1][0].str.strip_chars()
        return inner.zip_with(inner != "", lines)


def open_envelopes(source: Source, outer: JsonLines | None) -> bool:
    """If the objects hold another log's lines, as Docker's and journald's do, give those from now on."""
    envelope = next(((name,) for name in _ENVELOPES if outer and (name,) in outer.paths), None)
    if outer and envelope:
        source.unwrap(partial(outer.wrapped_lines, envelope))
    return bool(envelope)


def find_json_lines(source: Source) -> JsonLines | None:
    if not any("{" in line for _, line in source.sample):
        return None
    layout = _find(source, partial(_json_objects, source))
    if layout is None and re.match(r'\s*(\[\s*)?\{\s*"', "".join(line for _, line in source.sample[:3])):
        raise source.error("this JSON lacks one object on each line; jq -c '.[]' makes that of a list")
    return layout


def find_key_values(source: Source) -> JsonLines | None:
    return _find(source, lambda lines: map(_key_values, lines.to_list()))


def _find(source: Source, decode: Decoder) -> JsonLines | None:
    lines = pl.Series([line for _, line in source.sample], dtype=pl.String)
    rows = [found for found in decode(lines) if found]
    if 3 * len(rows) < len(lines) or not rows:  # as in a server's log, other messages may stand among them
        return None
    paths = list(dict.fromkeys(path for row in rows for path in _paths(row)))
    if len(paths) > MAX_FIELDS:
        raise source.error(f"a file may have at most {MAX_FIELDS:,} fields")
    sample = [list(map(str.strip, row)) for row in zip(*(_texts(rows, path) for path in paths), strict=True)]
    return JsonLines(source, list(map(".".join, paths)), sample, paths=paths, decode=decode)


def _key_values(line: str) -> dict[str, Any] | None:
    if len(labelled := _LABELLED.findall(line)) == line.count("\t") + 1 >= _LEAST_KEYS:
        return dict(labelled)
    assigned = {key: quoted or bare for key, quoted, bare in _ASSIGNED.findall(line)}
    return assigned if len(assigned) >= _LEAST_KEYS else None


def _json_objects(source: Source, lines: pl.Series) -> Objects:
    texts = lines.zip_with(lines.str.contains(_OBJECT), pl.repeat("", len(lines), eager=True))
    brackets = texts.str.count_matches("{", literal=True) + texts.str.count_matches("[", literal=True)
    for text in texts.filter(brackets > MAX_DEPTH):
        steps = (1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", _STRING.sub("", text)))
        if max(accumulate(steps), default=0) > MAX_DEPTH:
            raise source.error(f"JSON may be nested at most {MAX_DEPTH} levels deep")
    return (_object(text) if text else None for text in texts.to_list())


def _object(text: str) -> dict[str, Any] | None:
    with suppress(msgspec.DecodeError):
        return _decode(text)
    try:  # nginx escapes bytes as \x22, unless it is told to write JSON. Those beyond ASCII stay as logged
        spelled = re.sub(r"\\x(?=([0-9A-F]{2}))", lambda at: r"\u00" if at[1] < "80" else r"\\x", text)
        found = _decode(spelled[spelled.index("{") :].rstrip(" \t,]"))
    except msgspec.DecodeError:
        return None
    return found | {"logged_at": time[0]} if (time := _TIME_BEFORE.match(text)) else found


def _paths(row: dict[str, Any]) -> Iterator[KeyPath]:
    for key, value in row.items():
        yield from ((key, *path) for path in _paths(value)) if isinstance(value, dict) else [(key,)]


def _text(value: Any) -> str:
    if type(value) is list and value:  # as of an HTTP header, which may repeat
        return _text(value[0])
    return str(value) if type(value) in (str, int, float) else ""


def _texts(rows: list[Any], path: KeyPath) -> list[str]:
    for key in path:
        rows = [row.get(key) if type(row) is dict else None for row in rows]
    return [value if type(value) is str else _text(value) for value in rows]
