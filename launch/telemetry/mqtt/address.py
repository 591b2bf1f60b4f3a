"""Where a broker is, from the URL of `--mqtt`. No message repeats the URL, since it may hold a password."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from protocol.errors import InputError

LOOPBACK = "127.0.0.1"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "give mqtt://HOST[:PORT], mqtts://HOST[:PORT], embedded or embedded:PORT"
_PREFIX = re.compile(r"[\w.-]+(/[\w.-]+)*", re.ASCII)
_LONGEST_URL = 4096


@dataclass(frozen=True, slots=True)
class Address:
    """A broker, and how to log in to it."""

    host: str
    port: int
    prefix: str = "edgecache"  # the first levels of every topic
    embedded: bool = False
    tls: ssl.SSLContext | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _refusal(cause: str) -> InputError:
    return InputError(f"--mqtt: {cause}")


def _split(url: str) -> tuple[SplitResult, str, int]:
    if len(url) > _LONGEST_URL or not url.isprintable():
        raise _refusal(f"the URL has control characters, or more than {_LONGEST_URL} characters")
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise _refusal(f"the host cannot be read; {_FORM}") from None
    if parts.scheme not in _PORTS or not host or " " in host:
        raise _refusal(_FORM)
    if parts.fragment or "@" in parts.path + parts.query:
        raise _refusal("in a user name or password, write / as %2F, ? as %3F and # as %23")
    try:
        port = parts.port
    except ValueError:
        port = 0
    if port == 0:
        raise _refusal("the port must be a number from 1 to 65535")
    return parts, host, port or _PORTS[parts.scheme]


def _tls(parts: SplitResult) -> ssl.SSLContext | None:
    options = dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
    if options.keys() - {"cafile"}:
        raise _refusal("the only option after ? is cafile=FILE")
    if parts.scheme == "mqtt":
        if options:
            raise _refusal("cafile needs an mqtts:// URL")
        return None
    cafile = options.get("cafile") or os.environ.get("EDGECACHE_MQTT_CAFILE") or None
    try:
        return ssl.create_default_context(cafile=cafile)
    except (ssl.SSLError, ValueError):
        raise _refusal(f"the CA file {cafile!r} holds no PEM certificate") from None
    except OSError as error:
        raise _refusal(f"cannot read the CA file {cafile!r}: {error.strerror}") from None


def parse_address(url: str) -> Address:
    url = url.strip()
    if match := re.fullmatch(r"embedded(?::([0-9]{1,5}))?", url):
        if int(match[1] or 0) > 65535:
            raise _refusal("the port must be a number from 1 to 65535")
        return Address(LOOPBACK, int(match[1] or 0), embedded=True)
    parts, host, port = _split(url)
    prefix = parts.path.strip("/") or "edgecache"
    if not _PREFIX.fullmatch(prefix):
        raise _refusal("the topic prefix may hold only letters, digits and . _ - /")
    username = unquote(parts.username or "") or os.environ.get("EDGECACHE_MQTT_USERNAME") or None
    password = unquote(parts.password or "") or os.environ.get("EDGECACHE_MQTT_PASSWORD") or None
    if password and not username:
        raise _refusal("a password needs a user name, in the URL or in EDGECACHE_MQTT_USERNAME")
    return Address(host, port, prefix, tls=_tls(parts), username=username, password=password)
