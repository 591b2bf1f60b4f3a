"""Who may talk to a testbed: a secret for every run, and CURVE keys beyond loopback."""

import hmac
import ipaddress
import secrets
import socket
from typing import Self

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from protocol.messages.framing import MAX_FRAME

Socket = zmq.Socket[bytes]

# ZeroMQ applies its limit to the encrypted frame, which CURVE makes 33 bytes longer.
_MAX_WIRE_FRAME = MAX_FRAME + 33


class Access(msgspec.Struct, frozen=True):
    """What a process needs to join a run."""

    launcher: str  # its ZeroMQ address
    secret: str
    curve: tuple[str, str] | None = None  # the public and the secret key that the run's processes share

    @classmethod
    def new(cls, encrypted: bool) -> Self:
        public, private = zmq.curve_keypair()
        return cls("", secrets.token_hex(16), (public.decode(), private.decode()) if encrypted else None)

    def identity(self, sender: str, recipient: str, channel: int = 0) -> bytes:
        """The routing id of a connection. `channel` tells apart several between the same two processes."""
        # With the recipient in it, a message for a dead agent is refused by whoever inherits its port.
        return f"{self.secret} {sender} {recipient}{f' {channel}' if channel else ''}".encode()

    def sender(self, identity: bytes, recipient: str) -> str | None:
        """Who is behind a connection, if it knows the secret and means this recipient."""
        secret, *names = identity.split(b" ")
        if hmac.compare_digest(secret, self.secret.encode()) and names[1:2] == [recipient.encode()]:
            return names[0].decode(errors="replace")
        return None

    def connect(self, context: zmq.Context[Socket], identity: bytes, address: str) -> Socket:
        dealer = context.socket(zmq.DEALER)
        dealer.linger, dealer.maxmsgsize, dealer.sndhwm = 0, _MAX_WIRE_FRAME, 8192
        dealer.routing_id = identity
        if self.curve:
            dealer.curve_serverkey = dealer.curve_publickey = self.curve[0].encode()
            dealer.curve_secretkey = self.curve[1].encode()
        dealer.connect(address)
        return dealer

    def listen(self, context: zmq.Context[Socket], host: str) -> tuple[Socket, ThreadAuthenticator | None]:
        """A ROUTER on a free port of `host`, and the thread that checks its peers' keys."""
        if not self.curve and not is_loopback(host):
            raise ValueError(f"{host} is beyond loopback, which needs CURVE keys")
        router = context.socket(zmq.ROUTER)
        router.linger, router.maxmsgsize, router.router_handover = 0, _MAX_WIRE_FRAME, 1
        authenticator = None
        if self.curve:
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            authenticator.configure_curve_callback(credentials_provider=_OnlyKey(self.curve[0].encode()))
            router.curve_publickey, router.curve_secretkey = (key.encode() for key in self.curve)
            router.curve_server = True
        try:
            router.bind(f"tcp://{host}:*")
        except zmq.ZMQError:
            router.close()
            if authenticator:
                authenticator.stop()
            raise
        return router, authenticator


class _OnlyKey:
    def __init__(self, key: bytes) -> None:
        self._key = key

    def callback(self, domain: str, key: bytes) -> bool:
        return hmac.compare_digest(key, self._key)


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(socket.gethostbyname(host)).is_loopback


def host_of(address: str) -> str:
    return address.rpartition("://")[2].rpartition(":")[0]


def own_host(peer_host: str) -> str:
    """This machine's address on the way to `peer_host`. Connecting a UDP socket sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((peer_host, 9))
        host: str = probe.getsockname()[0]
        return host
