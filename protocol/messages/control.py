"""What the launcher and its agents say to each other. These messages bypass links and faults."""

from typing import Annotated, Literal

import msgspec

from protocol.links import LinkRule, Links, LinkUse
from protocol.messages.agents import Digest, Index, Message, Payload
from protocol.messages.lists import Activity, Holdings, Observation, Profiles, Stock
from protocol.messages.plan import Network, Plan
from protocol.messages.spans import Spans
from protocol.radio import Radio
from protocol.tables import FloatArray, IdArray, IntArray, Record, Table, no_ids


class Hello(Message, frozen=True):
    """An agent has bound its port. The reply is its `Setup`."""

    address: str
    pid: int
    incarnation: int


class World(Record, frozen=True):
    """What every agent is told."""

    seed: int
    pools: Index
    devices: Index
    network: Network
    size: IntArray
    payload_scale: float
    deadline: float
    heartbeat: float
    hedge: bool = False
    admission: bool = True
    coalesce: bool = True
    trace: bool = False
    sample_traces: bool = False  # trace some requests in any case, to measure what the machine adds
    most_under_way: tuple[int, int] = (1024, 256 << 20)  # a pool's requests, and their real bytes
    status_seconds: float = 0.25  # between regular statuses
    result_seconds: float = 0.05  # the longest that a result waits for its batch
    radio: Radio | None = None
    # The real bytes that one agent's refill may have under way. Few, so that no request waits behind them in
    # a connection.
    fill_bytes: float = 16 << 20
    sees_requests: bool = False  # some caches have a `RequestAwarePolicy`
    without_cache: IdArray = msgspec.field(default_factory=no_ids)  # such devices are never asked

    @property
    def stations(self) -> int:
        return len(self.network.link_cost)


class CoreSetup(Record, frozen=True, tag=True):
    observation: Observation
    settings: str  # the planner's, as JSON
    library: bool  # contents are files, which the launcher reads
    replan_after: float | None
    epochs: bool  # the scheme plans again and again, so the planner's process is worth keeping
    first: bool  # no request has been made yet, so the first plan can wait for every list


class StationSetup(Record, frozen=True, tag=True):
    slots: int


class PoolSetup(Record, frozen=True, tag=True):
    profiles: Profiles


class Directory(Message, frozen=True):
    """Where each agent last listened. It says nothing of who is alive."""

    addresses: dict[str, str]


class Conditions(Message, frozen=True):
    """The links and the faults on them. Only an agent's network interface sees these."""

    links: Links = Links()
    faults: tuple[LinkRule, ...] = ()
    avoided: tuple[tuple[str, ...], ...] = ()  # the scopes of the cuts that a graph's routes lead around


class Pausing(Message, frozen=True):
    """The agent's process is about to be paused, or has been resumed. Only its network interface is told."""

    paused: bool


class StartTransfer(Message, frozen=True):
    """An agent asks the launcher to carry so many bytes across the graph. A `TransferEnded` follows."""

    number: int
    receiver: str
    size: Annotated[float, msgspec.Meta(gt=0)]
    within: float
    background: bool


class StopTransfer(Message, frozen=True):
    number: int


Ending = Literal["through", "refused", "expired", "withdrawn"]


class TransferEnded(Message, frozen=True):
    """The answer to `StartTransfer`. The last four fields are as in `protocol.network.scheduler.Transfer`."""

    number: int
    ending: Ending
    seconds: float  # since it was started
    unsent: float
    alone: float
    holds: Spans
    bottleneck: str


class Setup(Message, frozen=True):
    world: World
    own: CoreSetup | StationSetup | PoolSetup
    conditions: Conditions


class AskStatus(Message, frozen=True):
    """The reply is a `Status`, before which a pool sends its waiting results."""


class Status(Message, frozen=True):
    """An agent's state, sent at intervals and when a symptom of a fault appears.

    Counters count from the start of its process.
    """

    incarnation: int
    counters: dict[str, int]
    suspects: tuple[str, ...]
    plan: Index = 0
    filled: bool = True
    fill: float = 0.0  # the share of its cache in use
    fullest: float = 0.0  # the same for its fullest cache, at its fullest
    step: str = ""
    progress: float = 0.0
    epoch: Index = 0  # the core's: the `Epoch.request` of the plan in force
    away: tuple[Index, ...] = ()  # the core's: the stations that this plan does without
    links: tuple[LinkUse, ...] = ()
    contents: Index = 0  # in its cache, whole or in part


NoticeKind = Literal["info", "warning", "bad input", "failure"]


class Notice(Message, frozen=True):
    """An event or an error, from an agent to the launcher or from the launcher to a command."""

    kind: NoticeKind
    text: str


class Planned(Message, frozen=True):
    """The first plan, for the report."""

    plan: Plan


class Epoch(Message, frozen=True):
    """The workload has reached a request before which the scheme plans again."""

    request: Index
    time: float


class ReadFile(Message, frozen=True):
    """The origin asks for a file of the library. The reply is a `File`."""

    content: Index


class File(Payload, frozen=True):
    pass


class Hashed(Message, frozen=True):
    """The origin's hash of a content, against which the launcher audits deliveries."""

    content: Index
    digest: Digest


class RequestBatch(Table, frozen=True):
    """Requests of the workload, with the draws of cell and peers already made."""

    request: IntArray
    due: FloatArray  # on the run's clock
    time: FloatArray  # the workload's own
    device: IdArray
    content: IdArray
    station: IdArray
    peer_count: IdArray


class Issue(Message, frozen=True):
    """Requests for a pool's devices to make. The pool answers with `Results`."""

    now: float  # the run's clock
    requests: RequestBatch
    peers: IdArray
    window: Index  # 0: each when it is due. Otherwise as soon as fewer than this many are under way
    warmup: bool
    places: FloatArray | None = None  # [request, axis], where the radio model needs them
    contact_left: FloatArray | None = None  # the seconds for which each of `peers` stays in range


class AllIssued(Message, frozen=True):
    """No more requests will come, so no result should wait for its batch. The run ends with the last."""


class RequestResults(Table, frozen=True):
    """How some requests ended."""

    request: IntArray
    outcome: IntArray
    provider: IntArray  # as in `Activity`
    station: IntArray
    own: IntArray  # packets from that station's store
    decoded: IntArray
    hedged: IntArray
    fingerprint: IntArray  # of the bytes that the user got; 0 if none
    time: FloatArray  # on the run's clock
    latency: FloatArray


class Transfers(Table, frozen=True):
    """Packets that crossed a BS-BS link for a row of `RequestResults`."""

    row: IntArray
    source: IntArray
    packets: IntArray


class Results(Message, frozen=True):
    rows: RequestResults
    transfers: Transfers
    warmup: bool
    traces: tuple[Spans, ...] = ()  # for each row, if the requests are traced
    # For those that are traced as a sample: the row, how many requests it stands for, and its spans.
    samples: tuple[tuple[Index, Index, Spans], ...] = ()


class Fetch(Message, frozen=True):
    """One request by hand. The reply is `Fetched`."""

    device: Index
    content: Index
    station: Index
    peers: tuple[Index, ...]
    place: tuple[float, ...] = ()
    time: float = 0.0  # the workload's own, as far as it has come
    contact_left: tuple[float, ...] = ()  # as in `Issue`


class Fetched(Payload, frozen=True):
    outcome: Index
    provider: int = -1
    station: Index = 0
    own: Index = 0
    from_peers: Index = 0
    latency: float = 0.0


class Inspect(Message, frozen=True):
    """The reply is the agent's `Lists`."""


class Stocks(Table, frozen=True):
    station: IdArray
    content: IdArray
    packets: IdArray

    @classmethod
    def at(cls, station: int, stock: Stock) -> "Stocks":
        return cls.of([station] * len(stock), stock.content, stock.packets)


class Lists(Message, frozen=True):
    """All rows that an agent keeps."""

    profiles: Profiles
    activity: Activity
    cached: Holdings
    stocks: Stocks


# The owner's commands, and remote supervisors


class Get(Message, frozen=True):
    """The reply is `Got`."""

    user: str | None
    content: str


class Got(Payload, frozen=True):
    summary: str


class GetLists(Message, frozen=True):
    """The reply is `AllLists`."""


class AllLists(Message, frozen=True):
    users: list[str]
    contents: list[str]
    size: IntArray
    packet_size: int
    stations: Index
    observation: Observation
    agents: dict[str, Lists | None]  # None for an agent that did not answer


class Watch(Message, frozen=True):
    """The reply is a `Text` with a snapshot as JSON."""


class Disturb(Message, frozen=True):
    """Start a fault, given as the JSON form of a `[[faults]]` table. The reply is a `Text`."""

    fault: str


class Heal(Message, frozen=True):
    """End the faults on these targets, or all. The reply is a `Text`."""

    targets: tuple[str, ...]


class Toggle(Message, frozen=True):
    """As `Disturb`, but if a fault of this kind is on this target, end that instead."""

    fault: str


class ScaleRate(Message, frozen=True):
    """Multiply the rate of requests. The reply is a `Text`."""

    factor: float


class Text(Message, frozen=True):
    text: str


class Usage(Record, frozen=True):
    """What a process takes of its machine."""

    pid: int
    cpu_seconds: float
    memory: int  # resident bytes


class ProcessReport(Message, frozen=True):
    """The heartbeat of a supervisor that runs one agent on another host. The answer is a `DesiredState`."""

    agent: str
    host: str
    generation: Index
    pid: int  # 0 when no process runs, and -1 as the supervisor leaves
    exit_code: int | None
    usage: Usage | None = None


ProcessState = Literal["running", "paused", "killed", "over"]


class DesiredState(Message, frozen=True):
    """What the launcher wants of an agent's process."""

    generation: Index = 0  # a new number asks for a new process
    state: ProcessState = "running"
