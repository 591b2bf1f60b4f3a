"""Which fields of a log are its content, user, size and time, and which say whether a row counts."""

from collections.abc import Callable

from launch.workloads.readers.layout import Layout
from launch.workloads.readers.roles import Picks, Role, Roles, assign_roles, check_guesses, described, refuse
from launch.workloads.readers.values import (
    Values,
    are_addresses,
    are_clock_times,
    are_dates,
    are_filled,
    are_fractions,
    are_ids,
    are_integers,
    are_methods,
    are_moments,
    are_paths,
    are_request_lines,
    are_sizes,
    are_statuses,
    are_times,
    are_timestamps,
    count_the_rows,
    filled,
    mostly,
    repeat,
    rise,
    vary,
)

_CONTENT = """content contentid url requesturl requesturi clientrequesturi urloriginal urlfull uri csuri
    csuristem csuripath requestpath clientrequestpath urlpath uripath path object objectid objid item itemid
    movie movieid video videoid file fileid filename key cachekey resource page hashedhostpathquery
    hashedpathquery request requestline httprequest? req? blockid lbn id?"""
_USER = """user userid clientip cip csip idorigh uid username client clientid ip ipaddress ipaddr remoteaddr
    remoteip remoteaddress remotehost clienthost clientaddr clientaddress sourceip srcip callerip
    downstreamremoteaddress remote? address? device deviceid node person subscriber host"""
_SIZE = """size objectsize objsize contentsize filesize bodybytessent bytes scbytes responsesize responsebytes
    responsebodysize bodybytes responsebodylen responsebodybytes edgeresponsebodybytes edgeresponsebytes
    downstreamcontentsize bytessent sentbytes bytesout respbytes responselength valuesize iosize sccontentlen
    contentlength length?"""
_TIME = """timestamp time ts datetime unixtime epoch timelocal timeiso8601 edgestarttimestamp startutc
    starttime eventtime optime relativeunix requesttimestamp accesstime msec? t requesttime? created?
    createdat? loggedat?"""
_STATUS = """status statuscode httpstatus httpstatuscode scstatus responsestatus edgeresponsestatus
    downstreamstatus elbstatuscode responsecode httpcode code? response?"""
_METHOD = """method? httpmethod requestmethod csmethod requestverb clientrequestmethod verb? op? operation?
    opname? optype? command? cmd? type?"""


def _are_no_row_ids(values: Values) -> bool:
    asked_again = repeat(values) or len(values) < 20 or mostly(".*/.*")(values)
    return are_ids(values) and asked_again and not count_the_rows(values)


LOG_ROLES = Roles(
    {
        "content": Role(
            _CONTENT,
            fits=lambda values: not are_dates(values),
            fits_if_doubtful=_are_no_row_ids,
            merit=lambda values: 2 * are_request_lines(values) + vary(values),
        ),
        "forwarded": Role(
            "xforwardedfor httpxforwardedfor csxforwardedfor requestxforwardedfor forwardedfor xff "
            "forwarded? cfconnectingip httpcfconnectingip xrealip httpxrealip"
        ),
        "user": Role(_USER, are_ids, merit=lambda values: are_filled(values) * (1 + vary(values))),
        "size": Role(
            _SIZE,
            fits=lambda values: are_sizes(values) and not are_timestamps(values),
            fits_if_doubtful=lambda values: not are_fractions(values),
        ),
        "time": Role(_TIME, are_times, lambda values: are_moments(values) or rise(values), are_moments),
        "date": Role("date? day?", are_times),
        "status": Role(_STATUS, are_statuses),
        "method": Role(_METHOD, fits_if_doubtful=are_methods),
        "host": Role(
            "xhostheader httphost requesthost clientrequesthost cshost vhost virtualhost authority urldomain "
            "host servername? domain? site?",
            merit=are_filled,
        ),
        "query": Role("csuriquery querystring urlquery uriquery args? query?"),
        "count": Role("opcount count?", are_integers, lambda values: not count_the_rows(values)),
    },
    required=("content",),
    key="workload.columns",
)
_WITHOUT = {"method": "every row counts", "status": "every row counts", "time": "it is not the time"}


def choose_log_columns(layout: Layout, picks: Picks, note: Callable[[str], None]) -> None:
    """Set `layout.columns`, or refuse the file."""
    passed_over = assign_roles(layout, LOG_ROLES, picks)
    if filled(layout.values_of("content")):  # other messages may stand between the requests
        rows = zip(layout.sample, layout.values_of("content"), strict=True)
        if len(requests := [row for row, content in rows if content]) < len(layout.sample):
            layout.sample = requests
            passed_over = assign_roles(layout, LOG_ROLES, picks)
    check_guesses(layout, LOG_ROLES, picks)
    _join_date(layout, picks)
    _settle_user(layout, picks, note)
    _settle_content(layout, picks)
    for role in _WITHOUT.keys() & passed_over.keys() - layout.columns.keys():
        note(f"{described(layout, passed_over[role])}, so {_WITHOUT[role]}; see workload.columns.{role}")


def _join_date(layout: Layout, picks: Picks) -> None:
    days, times = layout.values_of("date"), layout.values_of("time")
    day = layout.columns.pop("date", None)
    if not day or "time" in picks or not filled(days):
        return
    if not filled(times) or are_clock_times(times):
        layout.columns["time"] = day + layout.columns.get("time", [])
    elif not are_moments(times) and are_moments(days):
        layout.columns["time"] = day
    elif not are_moments(times) and vary(days) and not rise(times):
        refuse(layout, LOG_ROLES, "it has a date, and a time that is no time of day")


def _settle_user(layout: Layout, picks: Picks, note: Callable[[str], None]) -> None:
    columns, users, hosts = layout.columns, layout.values_of("user"), layout.values_of("host")
    if "forwarded" not in picks and ("user" in picks or _outranks_forwarded(layout, users)):
        columns.pop("forwarded", None)
    guessed = "user" in columns and "user" not in picks
    if guessed and "host" not in picks and _is_another_client(layout, users, hosts):
        # Of two addresses, the proxy's takes fewer values.
        two = sorted([columns.pop("host"), columns["user"]], key=lambda at: len(set(layout.values(at[0]))))
        if are_addresses(users) and not filled(layout.values_of("forwarded")):
            columns["user"], columns["forwarded"] = two
    elif guessed and _mostly_empty(users) and "forwarded" not in picks:
        name = layout.name("user")
        del columns["user"]
        if "forwarded" not in columns or _mostly_empty(layout.values_of("forwarded")):
            note(f"{name!r} is mostly empty, so it names no users; see workload.columns.user")
    if "user" not in columns and "forwarded" not in picks and _mostly_empty(layout.values_of("forwarded")):
        del columns["forwarded"]


def _mostly_empty(values: Values) -> bool:
    return 2 * len(filled(values)) < len(values)


def _outranks_forwarded(layout: Layout, users: Values) -> bool:
    """Whether the users are accounts, or the address at a line's end is a server's, which many share."""
    if not users or "forwarded" not in layout.columns:
        return False
    if are_filled(users) and vary(users) and not mostly(r".*[.:].*")(users):
        return True
    pairs = [pair for pair in zip(users, layout.values_of("forwarded"), strict=True) if filled(pair[1:])]
    clients, forwarded = (len({pair[side] for pair in pairs}) for side in (0, 1))
    return layout.name("forwarded") == "forwarded" and 2 * len(pairs) > len(users) and clients > 2 * forwarded


def _is_another_client(layout: Layout, users: Values, hosts: Values) -> bool:
    """Whether a column named `host` holds addresses that are no site's."""
    if not users or not hosts or layout.name("host").lower() != "host" or not are_addresses(hosts):
        return False
    beside_the_client = layout.name("user") == "client" and not mostly(r"[\d.]+:\d+")(hosts)
    return beside_the_client or (vary(hosts) and not are_addresses(users))


def _settle_content(layout: Layout, picks: Picks) -> None:
    """A host and a query complete a path. They are no part of another id, or of one that the user chose."""
    contents = layout.values_of("content")
    paths = are_paths(contents) or holds_request_lines(layout) or not filled(contents)
    for role in ("host", "query"):
        if role not in picks and (
            "content" in picks or not (paths or (role == "query" and _are_urls(contents)))
        ):
            layout.columns.pop(role, None)


_are_urls = mostly(r"\w+://.*")


def holds_request_lines(layout: Layout) -> bool:
    """Whether the content's column has a method before each target, as in "GET /a HTTP/1.1"."""
    return layout.name("content") == "request" or are_request_lines(layout.values_of("content"))
