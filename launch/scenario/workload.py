"""The `[workload]` table of a scenario."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    StringConstraints,
    model_serializer,
    model_validator,
)

from core.config import Chance, Count, Number, Section, Size, Time, nearest
from launch.scenario.log_files import log_files

MAX_DEVICES = 200_000
MAX_CONTENTS = 20_000_000
MAX_REQUESTS = 50_000_000
MAX_CONTENT_SIZE = 2**40

PATH_KEYS = ("library", "directory", "log", "contacts", "ties", "association", "positions", "sites")

_MOBILITY_KEYS = ("communities", "neighbors", "roaming", "stay", "d2d", "omega", "alpha")
_KEYS_OF_KIND = {
    "synthetic": (
        *("users", "contents", "history", "request_interval", "zipf_skew", "zipf_plateau", "taste", "drift"),
        *("pareto_shape", "min_size", "max_size", *_MOBILITY_KEYS),
    ),
    "tables": ("directory", "history", "encoding", "decimal"),
    "trace": (
        *("log", "format", "columns", "time_format", "time_unit", "default_size", "devices", "encoding"),
        *("contacts", "contact_format", "contact_columns", "contact_time_unit", "ties", "association"),
        *("decimal", "methods", "contact_period", "tie_columns", "association_columns", "positions", "sites"),
        *("position_columns", "site_columns", "position_timeout", "d2d_range", "log_format"),
        *_MOBILITY_KEYS,
    ),
}


def kinds_with(key: str) -> list[str]:
    """The kinds of workload that a key belongs to. A key of every kind has none."""
    return [kind for kind, keys in _KEYS_OF_KIND.items() if key in keys]


def _choice(*names: str, **other_names: str) -> BeforeValidator:
    """One of `names`, in any letter case."""
    spellings = {name.lower(): name for name in names} | other_names

    def choose(value: object) -> str:
        name = str(value).strip().lower()
        if name not in spellings:
            raise ValueError(f"{value!r} is not known; {nearest(name, list(names))}")
        return spellings[name]

    return BeforeValidator(choose)


def _plain(read: Callable[[Any], Any]) -> tuple[PlainValidator, PlainSerializer]:
    return PlainValidator(read), PlainSerializer(lambda value: value)


def _learn(value: object) -> float | Literal["all"]:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1:
        raise ValueError(f'{value!r} is neither "all" nor a share from 0 to below 1')
    return float(value)


def _column(value: Any) -> Any:
    if value is False:
        return value
    parts = value if isinstance(value, list) else [value]
    if not parts or not all(type(part) is str or (type(part) is int and part >= 0) for part in parts):
        raise ValueError(f"{value!r} is not a column's name, a position from 0, a list of them, or false")
    return value


def _methods(value: object) -> tuple[str, ...] | Literal["all"]:
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f'{value!r} is neither "all" nor a list of methods, such as ["GET", "POST"]')
    methods = tuple(str(name).strip().upper() for name in names)
    return "all" if "ALL" in methods else methods


def _log(value: Any) -> Path | tuple[Path, ...]:
    paths = list(value) if isinstance(value, list | tuple) else [value]
    if not paths or not all(isinstance(path, str | Path) for path in paths):
        raise ValueError(f"{value!r:.80} should be a path in quotes, or a list of them")
    return tuple(map(Path, paths)) if isinstance(value, list | tuple) else Path(paths[0])


def _log_as_json(log: Path | tuple[Path, ...]) -> str | list[str]:
    return str(log) if isinstance(log, Path) else list(map(str, log))


def _log_format(text: str) -> str:
    if not 0 < text.count("$") + text.count("%") <= 500 or len(text) > 20_000:
        raise ValueError("it needs 1 to 500 variables such as $request or %r, in at most 20,000 characters")
    return text


def _encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is not a text encoding, such as "cp1251" or "shift_jis"') from None
    return name


Column = Annotated[bool | int | str | list[int | str], *_plain(_column)]
Learn = Annotated[float | Literal["all"], *_plain(_learn)]
TimeUnit = Annotated[str, _choice("s", "ms", "us", "100ns", "ns")]
ContentSize = Annotated[Size, Field(ge=1, le=MAX_CONTENT_SIZE)]
Devices = Annotated[Count, Field(ge=1, le=MAX_DEVICES)]
Period = Annotated[Time, Field(ge=1e-6, le=1e9)]
Methods = Annotated[tuple[str, ...] | Literal["all"], *_plain(_methods)]
LogPaths = Annotated[
    Path | tuple[Path, ...], PlainValidator(_log), PlainSerializer(_log_as_json, when_used="json")
]
ContactFormat = Annotated[str, _choice("sociopatterns", "one", "intervals", tij="sociopatterns")]


class LogColumns(Section):
    """The user's choice of a log's fields."""

    user: Column | None = None
    content: Column | None = None
    size: Column | None = None
    time: Column | None = None
    status: Column | None = None
    method: Column | None = None
    host: Column | None = None
    query: Column | None = None
    count: Column | None = None
    forwarded: Column | None = None

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A report always has the first five keys, and the others only where they are set."""
        keys = dump(self).items()
        return {key: value for place, (key, value) in enumerate(keys) if place < 5 or value is not None}


class TieColumns(Section):
    """The two people of a tie."""

    a: Column | None = None
    b: Column | None = None


class _SpanColumns(Section):
    """When a contact or a stay was."""

    start: Column | None = None
    end: Column | None = None
    duration: Column | None = None

    @model_validator(mode="after")
    def _one_ending(self) -> Self:
        if self.end is not None and self.duration is not None:
            raise ValueError("give end or duration, not both")
        return self


class ContactColumns(_SpanColumns, TieColumns):
    """The two people of a contact, and its time."""


class AssociationColumns(_SpanColumns):
    """Who was in which cell, and when."""

    user: Column | None = None
    cell: Column | None = None


class SiteColumns(Section):
    """A place, in metres or in degrees."""

    x: Column | None = None
    y: Column | None = None
    latitude: Column | None = None
    longitude: Column | None = None


class PositionColumns(SiteColumns):
    """Who was where, and when."""

    user: Column | None = None
    time: Column | None = None


class WorkloadSettings(Section):
    """The keys of `[workload]`, for every kind."""

    kind: Annotated[str, _choice(*_KEYS_OF_KIND)] = "synthetic"
    """`"synthetic"` generates requests, `"trace"` replays a log, and `"tables"` reads request rates."""
    requests: Annotated[Count, Field(le=MAX_REQUESTS)] | None = None
    """The number of measured requests. Default: `5000`, or all of a trace."""
    learn: Learn = 0.5
    """The share of a trace that is not measured, but teaches planners and warms caches. Every kind also takes
    0, which starts cold, and `"all"`, which learns from the measured requests themselves, as the paper
    does."""
    library: Path | None = None
    """A folder of your own files to serve, in place of generated bytes."""
    d2d: Annotated[str, _choice("draw", "contacts")] = "draw"
    """With `"draw"`, a request asks at most one D2D peer, drawn by the paper's model. With `"contacts"`, it
    asks the devices in range."""
    omega: Chance = 0.5
    """How much the willingness to share depends on similar taste rather than friendship: ω0 of (6)."""
    alpha: tuple[Chance, Chance, Chance] = (0.9, 0.5, 0.1)
    """The willingness to share with close friends, normal friends and strangers: α1 to α3 of (5)."""

    users: Devices = 200
    """The number of users, each with one device. Their activity is log-normal, with σ = 1."""
    contents: Annotated[Count, Field(ge=1, le=MAX_CONTENTS)] = 1000
    """The number of contents, unless a `library` gives them."""
    history: Annotated[Count, Field(le=MAX_REQUESTS)] | None = None
    """The number of earlier requests that warm the caches and are not measured. In a synthetic workload,
    planners learn from them. Default: 100 for each user."""
    request_interval: Period = 60.0
    """The mean time between one user's requests, on the workload's clock."""
    zipf_skew: Annotated[Number, Field(le=20)] = 0.8
    """The exponent β of the Mandelbrot-Zipf law of popularity. Higher values favor the top contents."""
    zipf_plateau: Annotated[Number, Field(le=1e9)] = 1.5
    """The offset τ of the Mandelbrot-Zipf law. Higher values make the top contents more alike."""
    taste: Chance = 0.5
    """The share of requests that follow the taste of the user's community."""
    drift: Annotated[Number, Field(le=1000)] = 0.0
    """The share of the circulating contents that new ones replace each hour, on the workload's clock."""
    pareto_shape: Annotated[Number, Field(ge=0.1, le=1000)] = 1.5
    """The shape of the Pareto law of sizes. Lower values give more large contents."""
    min_size: ContentSize = 128 * 2**10
    """The smallest size of a content."""
    max_size: ContentSize = 16 * 2**20
    """The largest size of a content."""

    communities: Devices | None = None
    """The number of groups of users who share places and tastes. Default: one for 25 users."""
    neighbors: Annotated[Number, Field(le=16)] = 1.0
    """About how many other users are within D2D range of a user."""
    roaming: Chance = 0.2
    """The share of time that users spend away from their community."""
    stay: Period = 300.0
    """The time between a user's moves, on the workload's clock."""

    directory: Path | None = None
    """The folder of the four tables. Default: required."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The text encoding of the files, such as `"cp1251"`. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`. Default: detected."""

    log: LogPaths | None = None
    """The request log: a file, archive, folder, pattern such as `"access.log*"`, or a list of these. Default:
    required."""
    format: Annotated[str, StringConstraints(strip_whitespace=True)] | None = None
    """The name of the log's format. Default: detected."""
    log_format: Annotated[str, AfterValidator(_log_format)] | None = None
    """Your nginx `log_format` or Apache `LogFormat` string, in place of `format`."""
    methods: Methods = ("GET",)
    """The HTTP methods that count as requests, or `"all"`."""
    columns: LogColumns = LogColumns()
    """The log's column for each role."""
    time_format: str | None = None
    """The format of dates, as for Python's `strptime`. Default: detected."""
    time_unit: TimeUnit | None = None
    """The unit of the log's numeric times: `"s"`, `"ms"`, `"us"`, `"100ns"` or `"ns"`. Default: detected."""
    default_size: ContentSize = 10**6
    """The size of each content, for a log without sizes."""
    devices: Devices | None = None
    """The number of devices over which the log's users are spread. Default: one for each user, or 200 without
    users."""
    contacts: Path | None = None
    """The file of who met whom, and when. Default: generated."""
    contact_format: ContactFormat | None = None
    """The format of the contact file: `"sociopatterns"`, `"one"` or `"intervals"`. Default: detected."""
    contact_columns: ContactColumns = ContactColumns()
    """The contact file's column for each role."""
    contact_time_unit: TimeUnit | None = None
    """Like `time_unit`, for `contacts`, `association` and `positions`. Default: detected."""
    contact_period: Period | None = None
    """How long a contact lasts if its row has only one time. Default: the time between scans, or 20 s."""
    ties: Path | None = None
    """The file of who names whom as a friend. Default: from time spent together."""
    tie_columns: TieColumns = TieColumns()
    """The tie file's column for each role."""
    association: Path | None = None
    """The file of who was in which cell, and when. Default: generated."""
    association_columns: AssociationColumns = AssociationColumns()
    """The association file's column for each role."""
    positions: Path | None = None
    """The file of who was where, and when. It replaces `contacts`."""
    position_columns: PositionColumns = PositionColumns()
    """The position file's column for each role."""
    position_timeout: Period | None = None
    """How long a position holds if no newer one follows. Default: 10 times the median gap."""
    d2d_range: Annotated[Number, Field(le=100_000)] = 30.0
    """The distance in metres within which two users are in contact."""
    sites: Path | None = None
    """The file of where each BS stands. Default: k-means of the positions."""
    site_columns: SiteColumns = SiteColumns()
    """The site file's column for each role."""

    @property
    def knows_all_movement(self) -> bool:
        """Whether planners may know later movement too: it is not replayed, or hindsight is meant."""
        return self.d2d == "draw" or self.learn == "all"

    def input_files(self) -> list[Path]:
        """The files and folders that are read, with each file of the log by itself."""
        others = [getattr(self, key) for key in PATH_KEYS if key != "log"]
        return [*(log_files(self.log) if self.log else []), *filter(None, others)]

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        """A key that would be ignored is a mistake, unless it only repeats the default."""
        for key, field in type(self).model_fields.items():
            kinds = kinds_with(key)
            if kinds and self.kind not in kinds and getattr(self, key) != field.default:
                raise ValueError(f'{key} is a key of kind = "{kinds[0]}", and kind is "{self.kind}"')
        if self.kind == "tables" and self.directory is None:
            raise ValueError('kind = "tables" needs directory, the folder of the four tables')
        if self.kind == "trace" and self.log is None:
            raise ValueError('kind = "trace" needs log, the file of requests')
        if self.kind != "trace" and self.learn not in (0, 0.5, "all"):
            raise ValueError('learn is a share only for a trace; give 0 or "all", or set history')
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.min_size > self.max_size:
            raise ValueError(f"min_size ({self.min_size:,} bytes) is above max_size ({self.max_size:,})")
        if not self.alpha[0] >= self.alpha[1] >= self.alpha[2]:
            raise ValueError("alpha must not rise: it is for close friends, normal friends and strangers")
        if len(given := [key for key in ("devices", "contacts", "positions") if getattr(self, key)]) > 1:
            raise ValueError(
                f"give {given[0]} or {given[1]}, not both: each person in {given[1]} is one device"
            )
        if self.format and self.log_format:
            raise ValueError("give format or log_format, not both")
        if self.sites and (self.association or not self.positions):
            raise ValueError("sites needs positions, and gives the cells that association would give")
        return self
