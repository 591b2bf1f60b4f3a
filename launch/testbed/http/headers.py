"""What the headers of a request ask for (RFC 9110), and what those of a response say. No I/O."""

import mimetypes
import re
from pathlib import PurePosixPath

from launch.results.served import ORIGIN, farthest_tier
from launch.telemetry.snapshot import TIERS
from protocol.tables import IntArray

_OWN_HOST = re.compile(r"(localhost\.?|127\.0\.0\.1|\[::1\])(:[0-9]*)?", re.IGNORECASE)
_ONE_RANGE = re.compile(r"bytes=\s*([0-9]{0,30})-([0-9]{0,30})\s*", re.IGNORECASE)
# Python's own table, which unlike the machine's is the same everywhere, and the media types that it lacks.
_TYPES = mimetypes.MimeTypes().types_map[True] | {
    ".flac": "audio/flac",
    ".gz": "application/gzip",
    ".m3u8": "application/vnd.apple.mpegurl",
    ".m4a": "audio/mp4",
    ".m4s": "video/iso.segment",
    ".m4v": "video/mp4",
    ".mkv": "video/matroska",
    ".mpd": "application/dash+xml",
    ".ogg": "audio/ogg",
    ".ts": "video/mp2t",
    ".webp": "image/webp",
}


def is_own_host(host: str) -> bool:
    """Whether a `Host` names this machine. Another site's page can reach loopback, but under its own name.

    Any port will do, since an SSH tunnel changes it.
    """
    return _OWN_HOST.fullmatch(host) is not None


def content_type(content: str) -> str:
    """By the ending of the id, or of its path if it is a URL with a query."""
    endings = (PurePosixPath(name).suffix.lower() for name in (content, content.partition("?")[0]))
    return next((_TYPES[ending] for ending in endings if ending in _TYPES), "application/octet-stream")


def requested_range(header: str, size: int) -> range | None:
    """The bytes that a `Range` asks for, which are none if it lies past the end.

    None stands for the whole content: a server may ignore a header that is malformed or has several ranges.
    """
    match = _ONE_RANGE.fullmatch(header)
    if not match or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)


def lists_tag(header: str, etag: str, weak: bool) -> bool:
    """Whether an `If-Match` or `If-None-Match` names `etag`. Only the second takes a `weak` tag for it."""
    tags = {tag.strip() for tag in header.split(",")}
    return "*" in tags or etag in tags or (weak and f"W/{etag}" in tags)


def has_directive(header: str, directive: str) -> bool:
    """Whether a `Cache-Control` has this directive, in any letter case (RFC 9111, section 5.2)."""
    return directive in (each.strip() for each in header.lower().split(","))


def cache_status(tier_bytes: IntArray, reused: bool) -> str:
    """`Cache-Status` (RFC 9211): the farthest tier that gave a byte, then the front end if it held them."""
    tier = int(farthest_tier(tier_bytes[None])[0])
    result = "hit" if tier != ORIGIN else "fwd=partial" if tier_bytes[:ORIGIN].any() else "fwd=miss"
    return f"edgecache; {result}; detail={TIERS[tier]}" + (", edgecache-http; hit" if reused else "")
