"""A testbed's users and contents, their URLs, and the page that lists them."""

from collections.abc import Sequence
from html import escape
from typing import Any, Protocol
from urllib.parse import quote, unquote

from launch.telemetry.text import printable
from protocol.messages.control import Fetched
from protocol.tables import IntArray

PAGE_ROWS = 1000
_ERRORS = "surrogateescape"  # a file's name need not be UTF-8


class ContentSource(Protocol):
    """A run's users and contents, and a way to make one request as one of those users."""

    @property
    def users(self) -> Sequence[str]: ...

    @property
    def contents(self) -> Sequence[str]: ...

    @property
    def real_size(self) -> IntArray:
        """The bytes that a client gets of each content."""

    @property
    def nominal_size(self) -> IntArray:
        """The bytes that each content counts for, before `testbed.payload_scale`."""

    @property
    def packet_size(self) -> int: ...

    async def fetch(self, user: int, content: int) -> Fetched:
        """Take the user's whole path to the content. A failure is an outcome, not an exception."""


def encoded(name: str, safe: str = "") -> str:
    return quote(name, safe=safe, errors=_ERRORS)


def _user_path(user: str) -> str:
    return f"/users/{encoded(user)}/"


def _content_path(user: str, content: str) -> str:
    # Slashes stay, so that a playlist finds its segments, unless a client would shorten the path at a dot.
    safe = "" if {".", ".."} & set(content.split("/")) else "/"
    return _user_path(user) + encoded(content, safe)


def _link(path: str, text: str) -> str:
    return f'<a href="{escape(path)}">{escape(printable(text))}</a>'


class HttpCatalog:
    """Finds the user and the content that a path names. A path never reaches the file system."""

    def __init__(self, source: ContentSource) -> None:
        self._source = source
        self._users = {name: number for number, name in enumerate(source.users)}
        self._contents = {name: number for number, name in enumerate(source.contents)}

    def find(self, path: str) -> tuple[int, int | None]:
        """A raw path's user and content, with no content for a listing. Raises `LookupError`."""
        if path == "/":
            return 0, None
        if not path.startswith("/users/"):
            raise LookupError("ask for /users/USER/CONTENT; / lists them")
        user, _, content = (
            unquote(part, errors=_ERRORS) for part in path.removeprefix("/users/").partition("/")
        )
        if user not in self._users:
            raise LookupError(f"the testbed has no user {user!r}; / lists them")
        if not content:
            return self._users[user], None
        # The ids of a web log begin with a slash, which need not be doubled in the URL.
        number = self._contents.get(content, self._contents.get(f"/{content}"))
        if number is None:
            raise LookupError(f"the testbed has no content {content!r}; / lists them")
        return self._users[user], number

    def listing(self, user: int, page: int) -> dict[str, Any]:
        """One page of the users and of the contents, which link to requests by `user`. Pages count from 1."""
        users, contents, name = self._source.users, self._source.contents, self._source.users[user]

        def shown(names: Sequence[str]) -> range:
            return range(len(names))[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]

        more = page * PAGE_ROWS < max(len(users), len(contents))
        return {
            "user": name,
            "users": [{"id": users[at], "url": _user_path(users[at])} for at in shown(users)],
            "contents": [
                {
                    "id": contents[at],
                    "size": int(self._source.real_size[at]),
                    "url": _content_path(name, contents[at]),
                }
                for at in shown(contents)
            ],
            "next": f"{_user_path(name)}?page={page + 1}" if more else None,
        }


def as_html(listing: dict[str, Any]) -> str:
    rows = (
        f"<tr><td>{_link(each['url'], each['id'])}<td align=right>{each['size']:,}"
        for each in listing["contents"]
    )
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>edgecache</title>',
        "<h1>edgecache</h1><p><code>GET /users/USER/CONTENT</code> makes that user ask for that content.",
        "<h2>Users</h2><p>",
        *(_link(each["url"], each["id"]) for each in listing["users"]),
        f"<h2>Contents, as user {escape(printable(listing['user']))}</h2>",
        "<table><tr><th align=left>id<th align=right>bytes",
        *rows,
        "</table>",
        f"<p>{_link(listing['next'], 'Next page')}" if listing["next"] else "",
    ]
    return "\n".join(lines)
