"""From the cells of a log to what they mean: the method, the content and the user of each row."""

import polars as pl

from launch.workloads.readers.ids import blank, id_cells
from launch.workloads.readers.rows import Batch
from launch.workloads.readers.values import ADDRESS

_METHOD = r"^[A-Z][A-Z_-]{2,} +"
_PROTOCOL = r" +(?:HTTP[^ ]*|[A-Z]+/[0-9][^ ]*)$"
_SCHEME = r"^[A-Za-z][A-Za-z0-9+]*://"
_GETS = r"(?i)^(?:m?get.*|read|r|(?:rest|website)\.get\.object)$"


def split_request_lines(lines: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The methods and the targets of cells such as "GET /a HTTP/1.1". A cell may lack a method."""
    method = lines.str.extract(_METHOD, 0).str.strip_chars().fill_null("")
    return method, lines.str.replace(_METHOD, "").str.replace(_PROTOCOL, "")


def has_method(cells: pl.Series, methods: tuple[str, ...]) -> pl.Series:
    """Which rows name one of `methods`, or none at all. GET also stands for a cache's own words for it."""
    wanted = cells.str.to_uppercase().is_in(methods) | blank(cells)
    return wanted | cells.str.contains(_GETS) if "GET" in methods else wanted


def content_ids(batch: Batch, target: pl.Series, is_whole_id: bool) -> tuple[pl.Series, bool]:
    """Each row's host, path and query as one id, and whether any has a host."""
    with_host = False
    if "query" in batch.cells:
        query = batch.text("query").str.strip_prefix("?")
        target = target.zip_with(blank(query) | target.str.contains("?", literal=True), target + "?" + query)
    if "host" in batch.cells:
        host = batch.text("host")
        if (lacking := ~blank(host) & ~blank(target) & ~target.str.contains(_SCHEME)).any():
            path = target.zip_with(target.str.starts_with("/"), "/" + target)
            target, with_host = (_plain_host(host) + path).zip_with(lacking, target), True
    if not is_whole_id and (urls := target.str.contains(_SCHEME)).any():
        parts = target.str.replace(_SCHEME, "").str.splitn("/", 2).struct.unnest().fill_null("")
        target, with_host = (_plain_host(parts[:, 0]) + "/" + parts[:, 1]).zip_with(urls, target), True
    return target, with_host


def _plain_host(host: pl.Series) -> pl.Series:
    return host.str.to_lowercase().str.strip_suffix(":80").str.strip_suffix(":443")


def user_ids(batch: Batch) -> pl.Series | None:
    """The client of each row: the first forwarded address where there is one."""
    user = _client(id_cells(batch, "user")) if "user" in batch.cells else None
    if "forwarded" not in batch.cells:
        return user
    forwarded = _client(batch.text("forwarded").str.replace(r"(?:,|%2C).*", ""))
    return (
        forwarded if user is None else user.zip_with(blank(forwarded) | (forwarded == "unknown"), forwarded)
    )


def _client(cells: pl.Series) -> pl.Series:
    """The first of a list of addresses, without a port."""
    if not cells.str.contains("[,:]").any():
        return cells
    cells = cells.str.replace(rf"^(\[?{ADDRESS}\]?)(?::[0-9]+)?(?:, *.*)$", "$1")
    cells = cells.str.replace(r"^\[([0-9A-Fa-f:.]+)\](?::[0-9]+)?$", "$1").str.strip_prefix("::ffff:")
    return cells.str.replace(r"^([^:]+\.[^:]+):[0-9]{1,5}$", "$1")
