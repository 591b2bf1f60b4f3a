"""The HTTP server: it turns a client's request into a user's, and the outcome into a response."""

import asyncio
import logging
import re
import socket
from contextlib import suppress
from http import HTTPStatus
from time import monotonic
from typing import Any

from aiohttp import web

from launch.telemetry.snapshot import HttpView
from launch.telemetry.text import printable
from launch.testbed.http.catalog import ContentSource, HttpCatalog, as_html
from launch.testbed.http.downloads import (
    DeliveredContent,
    Download,
    HeldDownloads,
    HttpTransfer,
    OpenTransfers,
)
from launch.testbed.http.headers import (
    cache_status,
    content_type,
    has_directive,
    is_own_host,
    lists_tag,
    requested_range,
)
from launch.testbed.http.listener import BACKLOG, url_of
from launch.testbed.http.tally import HttpTally
from protocol.errors import RunError
from protocol.outcome import Outcome

_PIECE_BYTES = 2**20  # between two pieces, the run gets its turn on the event loop
_IDLE_SECONDS = 75.0  # for a connection that is kept alive, as in nginx
_STOP_SECONDS = 0.1  # no client may hold up the end of a run
_CONDITIONS = ("If-Match", "If-None-Match", "If-Range")
_STATUS_OF_FAILURE = {
    Outcome.DEADLINE: HTTPStatus.GATEWAY_TIMEOUT,
    Outcome.OVERLOAD: HTTPStatus.SERVICE_UNAVAILABLE,
}
# With no-cache a browser asks again each time, and so each of its requests takes the testbed's path.
_ALWAYS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}

# aiohttp logs each malformed request, which on standard error would tear the console.
_LOGGER = logging.getLogger(__name__)
_LOGGER.addHandler(logging.NullHandler())


def _refusal(status: HTTPStatus, cause: str, headers: dict[str, str] | None = None) -> web.Response:
    retry = {"Retry-After": "1"} if status == HTTPStatus.SERVICE_UNAVAILABLE else {}
    return web.Response(
        status=status, text=f"{printable(cause)}\n", headers=_ALWAYS | retry | (headers or {})
    )


def _field(request: web.BaseRequest, name: str, default: str = "") -> str:
    """The lines of one name form one list (RFC 9110, section 5.3)."""
    return ", ".join(request.headers.getall(name, [default]))


def _hang_up(request: web.BaseRequest) -> None:
    if request.transport:
        request.transport.abort()


class HttpServer:
    """Serves `GET /users/USER/CONTENT` from a testbed, on the launcher's event loop."""

    def __init__(self, source: ContentSource, listener: socket.socket) -> None:
        self.url = url_of(listener)
        self._source, self._listener = source, listener
        self._catalog, self._tally = HttpCatalog(source), HttpTally()
        self._held, self._transfers = HeldDownloads(), OpenTransfers()
        self._fatal: asyncio.Queue[Exception] = asyncio.Queue()

    def view(self) -> HttpView:
        return self._tally.view(self.url)

    def report(self) -> dict[str, Any]:
        return self._tally.report()

    async def run(self) -> None:
        """Serve until cancelled. A bug of ours or a corrupt content raises, so that it fails the run."""
        server = web.Server(
            self._handle,
            handler_cancellation=True,  # a client that hangs up leaves its place at once
            logger=_LOGGER,
            access_log=None,
            keepalive_timeout=_IDLE_SECONDS,
        )
        runner = web.ServerRunner(server, shutdown_timeout=_STOP_SECONDS)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener, backlog=BACKLOG).start()
            raise await self._fatal.get()
        finally:
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            return await self._route(request)
        except Exception as error:
            self._fatal.put_nowait(RunError(f"the HTTP front end failed: {type(error).__name__}: {error}"))
            raise

    async def _route(self, request: web.BaseRequest) -> web.StreamResponse:
        # A client that takes us for a proxy names a host in the target too.
        proxied = re.match(r"https?://([^/?]*)", request.raw_path, re.IGNORECASE)
        if not is_own_host(proxied[1] if proxied else request.headers.get("Host", "localhost")):
            return _refusal(HTTPStatus.FORBIDDEN, f"this server answers only as {self.url} or as localhost")
        if request.method not in ("GET", "HEAD"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED, "use GET or HEAD", {"Allow": "GET, HEAD"})
        try:
            user, content = self._catalog.find(request.rel_url.raw_path)
        except LookupError as error:
            return _refusal(HTTPStatus.NOT_FOUND, str(error))
        return self._list(request, user) if content is None else await self._serve(request, user, content)

    def _list(self, request: web.BaseRequest, user: int) -> web.Response:
        page = request.query.get("page", "1")
        if not re.fullmatch("[1-9][0-9]{0,8}", page):
            return _refusal(HTTPStatus.BAD_REQUEST, "page must be a number from 1")
        listing, headers = self._catalog.listing(user, int(page)), _ALWAYS | {"Vary": "Accept"}
        if "application/json" in _field(request, "Accept").lower():
            return web.json_response(listing, headers=headers)
        return web.Response(text=as_html(listing), content_type="text/html", headers=headers)

    async def _serve(self, request: web.BaseRequest, user: int, content: int) -> web.StreamResponse:
        size = int(self._source.real_size[content])
        asked = _field(request, "Range").lower() if request.method == "GET" else ""
        part = requested_range(asked, size)
        # Conditions come before a 416, and need the content for its ETag.
        if part is not None and not part and not any(name in request.headers for name in _CONDITIONS):
            return _unsatisfiable(size)
        # A player opens a content with "bytes=0-", so that request begins a new run of ranges.
        anew = asked == "bytes=0-" or has_directive(_field(request, "Cache-Control"), "no-cache")
        earlier = self._held.find(user, content) if part is not None and not anew else None
        transfer = HttpTransfer(earlier or Download(self._source, user, content), lambda: _hang_up(request))
        if not self._transfers.admit(transfer):
            self._tally.failures["busy"] += 1
            return _refusal(HTTPStatus.SERVICE_UNAVAILABLE, "too many requests are under way")
        try:
            if part is not None:
                self._held.hold(transfer.download)
            delivery = await self._wait_for(transfer.download, shared=part is not None)
            if isinstance(delivery, Outcome):
                return self._failure(content, delivery)
            if transfer.download.counted:
                self._tally.reused += 1
            else:
                transfer.download.counted = True
                self._tally.add_fetch(delivery.tier_bytes, delivery.latency)
            headers = {
                "Content-Type": content_type(self._source.contents[content]),
                "Cache-Status": cache_status(delivery.tier_bytes, reused=earlier is not None),
                "X-Served-By": delivery.served_by,
            }
            return await _respond(request, transfer, delivery, part, headers)
        finally:
            self._transfers.end(transfer)

    async def _wait_for(self, download: Download, shared: bool) -> DeliveredContent | Outcome:
        """If the client hangs up meanwhile, a fetch that other ranges may share goes on without it."""
        try:
            return await (asyncio.shield(download.result()) if shared else download.result())
        except asyncio.CancelledError:
            self._tally.failures["abandoned"] += 1
            raise

    def _failure(self, content: int, outcome: Outcome) -> web.Response:
        name, reason = self._source.contents[content], outcome.name.lower()
        self._tally.failures[reason] += 1
        if outcome == Outcome.CORRUPT:
            self._fatal.put_nowait(RunError(f"a request over HTTP got wrong bytes for {name!r}"))
        status = _STATUS_OF_FAILURE.get(outcome, HTTPStatus.BAD_GATEWAY)
        return _refusal(status, f"{name!r} was not delivered: {reason}")


def _unsatisfiable(size: int) -> web.Response:
    cause, headers = f"the content has {size:,} bytes", {"Content-Range": f"bytes */{size}"}
    return _refusal(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE, cause, headers)


async def _respond(
    request: web.BaseRequest,
    transfer: HttpTransfer,
    delivery: DeliveredContent,
    part: range | None,
    headers: dict[str, str],
) -> web.StreamResponse:
    """Apply the request's conditions in the order of RFC 9110, section 13.2.2, and send what remains."""
    data, etag = delivery.data, delivery.etag
    response = web.StreamResponse(headers=_ALWAYS | headers | {"ETag": etag, "Accept-Ranges": "bytes"})
    if not lists_tag(_field(request, "If-Match", "*"), etag, weak=False):
        return _refusal(HTTPStatus.PRECONDITION_FAILED, f"the content's ETag is {etag}")
    if lists_tag(_field(request, "If-None-Match"), etag, weak=True):
        response.set_status(HTTPStatus.NOT_MODIFIED)
        return response
    if part is not None and _field(request, "If-Range", etag) == etag:
        if not part:
            return _unsatisfiable(len(data))
        response.set_status(HTTPStatus.PARTIAL_CONTENT)
        response.headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{len(data)}"
        data = data[part.start : part.stop]
    response.content_length = len(data)
    with suppress(OSError):  # the client has gone
        await response.prepare(request)
        for start in range(0, len(data) if request.method == "GET" else 0, _PIECE_BYTES):
            transfer.writing_since = monotonic()
            await response.write(data[start : start + _PIECE_BYTES])
            await asyncio.sleep(0)  # a fast client never makes us wait, and the run shares this loop
        await response.write_eof()
    return response
