"""SUMO's floating car data as XML, in the columns that SUMO's own conversion to CSV gives it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from xml.parsers import expat

import polars as pl

from launch.workloads.readers.files.source import MAX_LINES, SAMPLE_LINES, Source
from launch.workloads.readers.formats.layout import Batch, Layout, RowCounter

_MOVERS, _ATTRIBUTES = ("vehicle", "person"), ("id", "x", "y")
_HEADER = ["timestep_time", *(f"{mover}_{name}" for mover in _MOVERS for name in _ATTRIBUTES)]
_XML = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!--|!DOCTYPE|fcd-export|gpx|kml)")
_ROWS_AT_ONCE = 2**16


@dataclass(kw_only=True)
class FloatingCarData(Layout):
    """A row is one vehicle or one person at one time step."""

    def _read(self, counter: RowCounter) -> Iterator[Batch]:
        rows = _rows(self.source)
        while part := list(islice(rows, _ROWS_AT_ONCE)):
            table = pl.DataFrame(part, dict.fromkeys(_HEADER, pl.String), orient="row")
            yield self.table_batch(counter, table[:, self.positions])
            if counter.rows > MAX_LINES:
                raise self.source.error(f"a file may have at most {MAX_LINES:,} rows")


def find_floating_car_data(source: Source) -> FloatingCarData | None:
    """Refuses any other XML, by the name of its kind."""
    if not _XML.match(source.head()[:200].replace(b"\0", b"")):
        return None
    return FloatingCarData(source, _HEADER, list(islice(_rows(source), SAMPLE_LINES)))


def states_degrees(source: Source) -> bool | None:
    """What the options that SUMO copies to the top of its XML say, if they are there."""
    option = re.search(rb'<fcd-output\.geo value="(true|1|on|yes)"', source.head())
    return bool(option) if b"<fcd-output value=" in source.head() or option else None


def _rows(source: Source) -> Iterator[list[str]]:
    parser, root, time = expat.ParserCreate(), "", ""
    rows: list[list[str]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal root, time
        if (root := root or tag) != "fcd-export":
            kind = {"gpx": "GPX", "kml": "KML", "TrainingCenterDatabase": "TCX"}.get(tag, f"<{tag:.60}> XML")
            raise source.error(f"this is {kind}, which is not read; convert it to a table with a header")
        if tag == "timestep":
            time = attributes.get("time", "")
        elif tag in _MOVERS:
            cells, absent = [attributes.get(name, "") for name in _ATTRIBUTES], [""] * len(_ATTRIBUTES)
            rows.append([time, *cells, *absent] if tag == "vehicle" else [time, *absent, *cells])

    def refuse_entities(*_: object) -> None:
        raise source.error("XML that declares entities is not read", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entities
    try:
        for chunk in chain(source.chunks(), [b""]):
            parser.Parse(chunk, not chunk)
            yield from rows
            rows.clear()
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise source.error(f"the XML is damaged or cut short ({error})") from None
