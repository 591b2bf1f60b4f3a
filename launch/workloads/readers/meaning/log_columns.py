"""Which fields of a log are its content, user, size and time, and which say whether a row counts."""

import re
from dataclasses import replace
from itertools import compress

from launch.workloads.readers.formats import values as look
from launch.workloads.readers.formats.layout import Layout
from launch.workloads.readers.formats.values import Values, are_filled, distinct, filled, mostly, vary
from launch.workloads.readers.meaning.roles import DATE, OTHER_PARTY, Choice, Picks, Role, Roles

_CONTENT = """content contentid url requesturl requesturi clientrequesturi urloriginal urlfull uri csuri
    csuristem csuripath requestpath clientrequestpath urlpath uripath path object objectid objid item itemid
    movie movieid video videoid file fileid filename key cachekey resource page hashedhostpathquery
    hashedpathquery request requestline httprequest? req? reqpath blockid lbn productid articleid asin id?"""
_USER = """user userid clientip cip csip idorigh origh uid? username client clientid ip ipaddress ipaddr
    remoteaddr remoteip requestip remoteaddress remotehost clienthost clientaddr clientaddress sourceip srcip
    callerip downstreamremoteaddress remote? address? device deviceid node person subscriber host"""
_SIZE = """size objectsize objsize contentsize filesize bodybytessent bytes scbytes responsesize responsebytes
    responsebodysize bodybytes responsebodylen responsebodybytes edgeresponsebodybytes edgeresponsebytes
    downstreamcontentsize bytessent sentbytes bytesout respbytes responselength valuesize iosize sccontentlen
    contentlength length?"""
_TIME = """timestamp time ts datetime unixtime epoch timelocal timeiso8601 edgestarttimestamp startutc
    starttime eventtime optime relativeunix requesttimestamp accesstime msec? t requesttime? created?
    createdat? loggedat?"""
_STATUS = """status statuscode httpstatus httpstatuscode scstatus responsestatus edgeresponsestatus
    downstreamstatus elbstatuscode responsecode httpcode code? response?"""
_FORWARDED = """xforwardedfor httpxforwardedfor csxforwardedfor requestxforwardedfor forwardedfor xff
    forwarded? cfconnectingip httpcfconnectingip xrealip httpxrealip"""
_HOST = """xhostheader hostheader httphost requesthost clientrequesthost cshost vhost virtualhost authority
    urldomain reqhost host servername? domain? site?"""
_METHOD = """method? httpmethod requestmethod csmethod requestverb clientrequestmethod verb? op? operation?
    opname? optype? command? cmd? type?"""

_OTHER_SIZE = rf"{OTHER_PARTY}|key|req|header|page|rec(ei)?v|\b(cs|in)\b|_in$"
# Of the sizes of a log's contents, the largest is over so many times the smallest, and over so many bytes.
# The lengths of requests, which also stay with a content, are all short and much alike.
_SIZE_SPREAD, _SHORT_REQUEST = 3, 999
_NO_SIZE = "dur|time|price|count|req|[ _](ms|id)$"
_SITE = r"[\w*-]+((\.[\w-]+)+\.[a-z]+|\.([a-z]{2}|com|org|net|edu|gov|info|example|test))"
_SERVER = rf"{OTHER_PARTY}|dst|dest|resp|target|local|edge|proxy|^(s|to)\b"
_CLIENT = r"(client|remote|src|source|^c).?(ip|addr|address)$|^client$|orig.h$"

_are_urls = mostly(r"\w+://.*")
_are_sites = mostly(rf"{_SITE}(:\d+)?|https?://{_SITE}(:80|:443)?")
_are_short_names = mostly(r"(?!(https?|hit|miss|true|false|off|gzip)$)(https?://)?(?-i:[a-z][a-z\d_-]{2,})")
_are_connections = mostly(r"(?-i:C)(?=\w*[a-z])(?=\w*\d|\w{14})\w{4,}")  # as in Zeek's `uid`
_are_web_sites = mostly(r"(www|cdn|static|img|api|media|assets)\d*\.[\w.-]+")
_are_servers = mostly(r"[\d.]+:\d{2,4}(,.*)?")  # a client's port has five digits
_are_usual_statuses = mostly(r"(\w+/)?(20[046]|30[12478]|40[0134]|499|50[0234])( [a-z ]+)?")


def _are_no_row_ids(values: Values) -> bool:
    """Some content comes twice among 20 rows or more, unless the values are paths, which name no rows."""
    asked_again = look.repeat(values) or len(values) < 20 or mostly(".*/.*")(values)
    return look.are_ids(values) and asked_again and not look.count_the_rows(values)


LOG_ROLES = Roles(
    {
        "content": Role(
            _CONTENT,
            fits=lambda values: not look.are_dates(values),
            fits_if_doubtful=_are_no_row_ids,
            merit=lambda values: 2 * look.are_request_lines(values) + vary(values),
        ),
        "forwarded": Role(_FORWARDED),
        "user": Role(
            _USER,
            fits=look.are_ids,
            fits_if_doubtful=lambda values: not _are_connections(values),
            merit=lambda values: are_filled(values) * (1 + vary(values)),
        ),
        "size": Role(
            _SIZE,
            fits=lambda values: look.are_sizes(values) and not look.are_timestamps(values),
            fits_if_doubtful=lambda values: not look.are_fractions(values),
        ),
        "time": Role(
            _TIME, look.are_times, lambda cells: look.are_moments(cells) or look.rise(cells), look.are_moments
        ),
        "date": DATE,
        "status": Role(_STATUS, look.are_statuses),
        "method": Role(_METHOD, fits_if_doubtful=look.are_methods),
        "host": Role(_HOST, merit=are_filled),
        "query": Role("csuriquery querystring urlquery uriquery args? query?"),
        "count": Role("opcount count?", look.are_integers, lambda values: not look.count_the_rows(values)),
    },
    required=("content",),
    key="workload.columns",
)


def choose_log_columns(layout: Layout, picks: Picks) -> None:
    """Set `layout.columns`, or refuse the file."""
    if layout.columns:  # the server's format string gave them
        choice = Choice(layout, LOG_ROLES, picks)
        _drop_needless_users(choice)
        _drop_needless_parts(choice)
        return
    if layout.header and {"id.orig_h", "id_orig_h", "orig_h"} & set(layout.header) and "user" not in picks:
        layout.header = ["connection" if name == "uid" else name for name in layout.header]
    trial = Choice(replace(layout, columns={}, notes=[]), LOG_ROLES, picks).by_names()
    contents = trial.layout.values_of("content")
    if filled(contents):  # other messages may stand between the requests
        layout.sample = [row for row, content in zip(layout.sample, contents, strict=True) if content]
    choice = Choice(layout, LOG_ROLES, picks).by_names()
    choice.check()
    if not layout.named and mostly(r'.*"\s.*".*|.* HTTP/[\d.]+".*')(contents):
        choice.refuse("further quoted fields stand beside the request")
    choice.settle_time()
    _drop_needless_users(choice)
    for settle in (_settle_method, _settle_status, _settle_size, _settle_user):
        settle(choice)
    _drop_needless_parts(choice)
    _settle_site(choice)


def holds_request_lines(layout: Layout) -> bool:
    """Whether the content's column has a method before each target, as in "GET /a HTTP/1.1"."""
    return layout.name("content") == "request" or look.are_request_lines(layout.values_of("content"))


def _drop_needless_users(choice: Choice) -> None:
    """Of an account, a client and a forwarded address, keep those that the values bear out.

    Many people may share an address, so accounts come first if nearly every row has one. A forwarded address
    comes before the client's, which is then a proxy's.
    """
    columns, users, forwarded = choice.columns, *map(choice.layout.values_of, ("user", "forwarded"))
    if "forwarded" in choice.picks:
        return
    accounts = are_filled(users) and vary(users) and not mostly(r".*[.:].*")(users)
    behind = [user for user, address in zip(users, forwarded, strict=False) if filled([address])]
    # At a line's end there may be the address of a server, which many clients share.
    shared = 2 * len(behind) > len(users) and distinct(behind) > 2 * distinct(forwarded)
    if "user" in choice.picks or accounts or (shared and not choice.layout.named):
        columns.pop("forwarded", None)
    elif 2 * len(filled(users)) < len(users) or not users:
        if 2 * len(filled(forwarded)) < len(forwarded):
            del columns["forwarded"]
        if users and "forwarded" not in columns:
            choice.note("user", f"{choice.layout.name('user')!r} is mostly empty, so it names no users")
        columns.pop("user", None)


def _drop_needless_parts(choice: Choice) -> None:
    """A host and a query complete a path. They are no part of another id, or of one that the user chose."""
    contents = choice.layout.values_of("content")
    paths = mostly("/.*")(contents) or holds_request_lines(choice.layout) or not filled(contents)
    paths |= choice.layout.name("content") == "reqPath"  # Akamai leaves out the first slash
    for role in {"host", "query"} - choice.picks.keys():
        if "content" in choice.picks or not (paths or (role == "query" and _are_urls(contents))):
            choice.columns.pop(role, None)


def _settle_method(choice: Choice) -> None:
    contents = choice.layout.values_of("content")
    if "method" not in choice.columns and not look.are_request_lines(contents):
        verbs = choice.left_over(lambda values: look.are_methods(list(set(values))), unless="upstream")
        reads = (at for at in verbs if any(re.match(look.GETS, verb) for verb in verbs[at]))
        choice.settle("method", reads, verbs or choice.left_over(vary, named=r"write|^rw|io.?type"))
        if not choice.layout.named and filled(contents):
            choice.note("content", "no method stands before its paths, and their queries may stand apart too")


def _settle_status(choice: Choice) -> None:
    statuses, sizes = map(choice.layout.values_of, ("status", "size"))
    others = choice.left_over(_are_usual_statuses, lambda values: "200" in " ".join(values))
    if not statuses:
        # An origin's status is the client's too, unless a cache answered some requests or had them confirmed.
        behind = choice.left_over(look.are_statuses, named="status|(resp|http).*code", unless="^$")
        passed_on = [at for at in behind if "200" in behind[at] and not {"", "-", "0", "304"} & {*behind[at]}]
        choice.settle("status", [*others, *passed_on], behind)
    elif not choice.layout.named and "status" not in choice.picks:
        if not _are_usual_statuses(statuses) and (others or _are_usual_statuses(sizes)):
            choice.refuse("another number stands in the place of the status")
        choice.settle("status", [], others)


def _settle_size(choice: Choice) -> None:
    """A content keeps its size, and sizes differ widely. Durations vary, and all requests are short."""
    layout = choice.layout
    whole = [status == "200" for status in layout.values_of("status")] or [True] * len(layout.sample)

    def are_sizes(values: Values) -> bool:
        cells, contents = list(compress(values, whole)), list(compress(layout.values_of("content"), whole))
        found = [number for number in look.numbers(cells) if number > 0]
        differ = found and max(found) > max(_SIZE_SPREAD * min(found), _SHORT_REQUEST)
        return bool(differ and look.follow(cells, contents))

    others = choice.left_over(look.are_integers, lambda values: any(look.numbers(values)), unless=_NO_SIZE)
    likely = [at for at in others if are_sizes(others[at])]
    likely.sort(key=lambda at: sum(look.numbers(others[at])))  # the body before the body with its headers
    if "size" not in choice.columns:
        named = choice.left_over(look.are_integers, named="size|bytes|octets", unless=_OTHER_SIZE)
        choice.settle("size", (at for at in named if at in likely or len(named) == 1), [*likely, *named])
    elif not layout.named:
        choice.settle("size", *(([], likely) if are_sizes(layout.values_of("size")) else (likely, others)))


def _settle_user(choice: Choice) -> None:
    """A name says whose an address is. Where only its place does, the client's takes the most values."""
    layout, columns = choice.layout, choice.columns
    users, forwarded = layout.values_of("user"), layout.values_of("forwarded")
    hosts = [] if "host" in choice.picks else layout.values_of("host")
    if "user" in choice.picks:
        return
    beside_the_client = not (layout.named or mostly(r"[\d.]+:\d+")(hosts))
    is_no_site = beside_the_client or (vary(hosts) and not look.are_addresses(users))
    if is_no_site and look.are_addresses(hosts) and layout.name("host").lower() == "host":
        del columns["host"]
    found = choice.left_over(look.are_addresses, lambda values: not _are_servers(values), unless=_SERVER)
    addresses = sorted(found, key=lambda at: -distinct(found[at]))
    everywhere = [at for at in addresses if are_filled(found[at])]
    by_place = bool(users) and (not layout.named or layout.name("user").lower() == "host")
    # A column `host` wins the role by varying, though it names the sites that a log's only client asks.
    named = choice.left_over(are_filled, named=_CLIENT + "|^(ip|user).?(id)?$" * _are_web_sites(users))
    if by_place and layout.named and (only_client := [at for at in named if not vary(named[at])]):
        choice.settle("host", columns["user"])
        choice.settle("user", only_client)
    elif not users and not forwarded:
        ids = choice.left_over(look.are_ids, look.repeat, vary, unless="refer|agent$|cache|tls|geo|status")
        unlike_contents = (at for at in ids if not look.follow(ids[at], layout.values_of("content")))
        people = sorted(choice.people() + everywhere, key=lambda at: not vary(layout.values(at)))
        choice.settle("user", people, unlike_contents)
    elif look.are_addresses(clients := filled(forwarded) or users):
        more = [at for at in addresses if distinct(found[at]) > max(distinct(clients), distinct(users))]
        varied = [at for at in addresses if vary(found[at]) and found[at] != users]
        choice.settle("forwarded", *((more, varied) if by_place else ([], more)))
    elif by_place:
        # A client's name and its address go together, one to one.
        sure = [at for at in everywhere if len({*zip(found[at], users, strict=True)}) > distinct(users)]
        if sure or _are_web_sites(users):
            sites = columns["user"] if "host" not in columns else []
            choice.settle("host", sites if layout.named or _are_sites(users) else [], sites * vary(users))
            del columns["user"]
        choice.settle("user", sure, addresses)
    elif len(users) > 9 and not layout.repeats(columns["user"][0]):
        choice.note("user", f"no {layout.name('user')!r} comes twice, so it may name rows and no users")
        choice.settle("user", filter(layout.repeats, choice.people() + everywhere))
    if by_place and _are_sites(layout.values_of("user")) and distinct(users) <= max(3, len(users) / 20):
        choice.settle("host", [], columns["user"])


def _name_people(names: Values, users: Values) -> bool:
    """Whether each user keeps a name, such as ann.li or the name of the user's address."""
    shared = distinct(names) < distinct(users) and mostly(r".*\.(com|org|net|edu|gov|example)")(names)
    return len({*zip(names, users, strict=False)}) == distinct(users) and not shared


def _settle_site(choice: Choice) -> None:
    """In a server's line, a URL after the size is the referrer, and a word before the time is an account."""
    layout, users, sizes, times = choice.layout, *map(choice.layout.values_of, ("user", "size", "time"))
    paths = mostly(r"([A-Z]+ +)?/.*|[\w-]+/[^/].*")(layout.values_of("content"))
    if "content" in choice.picks or not paths or vary(layout.values_of("host")):
        return
    found = choice.left_over(_are_sites)
    sites = list(filter(layout.varies, found))
    sure = [at for at in sites if are_filled(found[at]) and not _name_people(found[at], users)]
    sure = [at for at in sure if not _are_urls(found[at]) or filled(layout.values(at - 1)) != filled(sizes)]
    words = choice.left_over(_are_short_names, are_filled, vary, look.repeat, named=r"^field \d+$")
    sites += [at for at in words if layout.values(at + 1) != times]
    sites += choice.left_over(vary, named="(site|domain|tenant|bucket|^origin)$", unless="refer")
    choice.settle("host", [] if layout.named else sure, sites)
