"""A proxy on loopback that stands before Kafka's brokers, to cut a client off or to age them."""

import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self

from apache_kafka import HOST

PRODUCE, FETCH, METADATA, API_VERSIONS = 0, 1, 3, 18
_API = struct.Struct(">hhhb")


class Frame(NamedTuple):
    broker: str
    """The broker's own address."""
    api: int
    is_request: bool


class Proxy:
    """Clients of `address` are told of the proxy's ports in place of the brokers' own.

    `newest` caps the version of an API, by its key, and -1 hides it. A frame waits for as long as
    `holds` is true of it, with all that follows it, as on a network that drops packets.
    """

    def __init__(self, brokers: str, newest: dict[int, int] | None = None) -> None:
        self.holds: Callable[[Frame], bool] = lambda _: False
        self._newest, self._closed = newest or {}, False
        self._servers = {one: socket.create_server((HOST, 0)) for one in brokers.split(",")}
        self._ports = {_port(one): own.getsockname()[1] for one, own in self._servers.items()}
        self.address = ",".join(f"{HOST}:{port}" for port in self._ports.values())
        self._sockets = set(self._servers.values())
        for broker in self._servers:
            _spawn(self._accept, broker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        _hang_up(*self._sockets)

    def mend(self) -> None:
        self.holds = lambda _: False

    def _accept(self, broker: str) -> None:
        with self._servers[broker] as server, suppress(OSError):
            while True:
                _spawn(self._connect, server.accept()[0], broker)

    def _connect(self, client: socket.socket, broker: str) -> None:
        with client, suppress(OSError), socket.create_connection((HOST, _port(broker))) as server:
            self._sockets |= {client, server}
            apis: dict[bytes, int] = {}
            answers = _spawn(self._pump, server, client, broker, apis, False)
            self._pump(client, server, broker, apis, True)
            answers.join()
            self._sockets -= {client, server}

    def _pump(self, source, sink, broker: str, apis: dict[bytes, int], is_request: bool) -> None:
        """`apis` has the key of each request that awaits its answer, by correlation id."""
        with suppress(OSError), source.makefile("rb") as stream:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while size := int.from_bytes(stream.read(4)):
                body = stream.read(size)
                if len(body) < size:
                    break
                if is_request:
                    api = apis[body[4:8]] = int.from_bytes(body[:2])
                else:
                    api = apis.pop(body[:4])
                    body = self._narrowed(body) if api == API_VERSIONS else self._readdressed(body)
                while self.holds(Frame(broker, api, is_request)) and not self._closed:
                    time.sleep(0.1)
                sink.sendall(len(body).to_bytes(4) + body)
        _hang_up(source, sink)

    def _readdressed(self, answer: bytes) -> bytes:
        for ports in self._ports.items():
            answer = answer.replace(*(HOST.encode() + port.to_bytes(4) for port in ports))
        return answer

    def _narrowed(self, answer: bytes) -> bytes:
        """From version 3: a correlation id, an error code, and a compact array of under 127."""
        if not self._newest or any(answer[4:6]):
            return answer
        end, kept = 7 + _API.size * (answer[6] - 1), []
        for key, oldest, newest, tags in _API.iter_unpack(answer[7:end]):
            cap = min(newest, self._newest.get(key, newest))
            if cap >= 0:
                kept.append(_API.pack(key, oldest, cap, tags))
        return answer[:6] + bytes([len(kept) + 1]) + b"".join(kept) + answer[end:]


def _port(address: str) -> int:
    return int(address.rpartition(":")[2])


def _spawn(work, *arguments) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _hang_up(*sockets: socket.socket) -> None:
    for one in sockets:
        with suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
