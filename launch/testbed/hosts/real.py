"""Agents as real processes: on this machine, started by hand, or on a Dask cluster."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import msgspec
import zmq

from launch.agent import real_node
from launch.testbed.cluster_file import write_cluster
from launch.testbed.hosts.base import Hosts, ManagedProcess, Result
from launch.testbed.hosts.dask import DaskWorkers
from launch.testbed.hosts.process import AgentProcess
from launch.testbed.http.listener import url_of
from protocol.errors import InputError
from protocol.names import CORE, LAUNCHER
from protocol.network.access import Access, is_loopback
from protocol.network.node import Node
from protocol.user_code import SchemeFile


@dataclass(frozen=True, slots=True)
class Hosting:
    """Where real agents run. By default the launcher starts them all, on loopback."""

    host: str = "127.0.0.1"
    by_hand: bool = False  # the user starts every agent but the core
    dask: DaskWorkers | None = None
    http_listener: socket.socket | None = None
    scheme_file: SchemeFile | None = None
    file_evicts: bool = False  # it is an eviction policy, so every agent runs it, and not the core alone
    encrypted: bool = False  # use CURVE on loopback too, as always beyond it and on a Dask cluster


class RealHosts(Hosts):
    """The wall clock, ZeroMQ, and a process for each agent."""

    real_time = True

    def __init__(self, hosting: Hosting, folder: Path, state_file: Path, log: TextIO) -> None:
        self._hosting, self._folder, self._state_file, self._log = hosting, folder, state_file, log
        encrypted = hosting.encrypted or hosting.dask is not None or not is_loopback(hosting.host)
        self._access = Access.new(encrypted)
        self.http_listener = hosting.http_listener

    def run(self, testbed: Coroutine[Any, Any, Result]) -> Result:
        return asyncio.run(testbed)

    def open_node(self) -> Node:
        try:
            node = real_node(LAUNCHER, self._access, self._hosting.host)
        except (zmq.ZMQError, OSError) as error:
            raise InputError(f"cannot listen on {self._hosting.host}: {error.strerror}") from None
        self._access = msgspec.structs.replace(self._access, launcher=node.transport.address)
        return node

    def process(self, name: str) -> ManagedProcess | None:
        scheme = self._hosting.scheme_file if name == CORE or self._hosting.file_evicts else None
        if self._hosting.dask:
            self._hosting.dask.place(self._access, name, scheme)
        elif name == CORE or not self._hosting.by_hand:
            return AgentProcess(name, self._access, self._state_file, self._log, scheme=scheme)
        return None

    async def supervise(self, warn: Callable[[str], None]) -> None:
        if self._hosting.dask:
            await self._hosting.dask.keep_placed(self._access, warn)

    def announce(self, processes: list[dict[str, Any]], whole: bool) -> None:
        """`cluster.json` appears once it is whole, or at once if agents are to be started by hand."""
        if whole and self._hosting.dask:
            self._hosting.dask.started = True
        if whole or self._hosting.by_hand:
            http = url_of(self.http_listener) if self.http_listener else None
            write_cluster(self._folder, self._access, processes, http)
