"""A very small event loop that runs only while a blocking call waits.

It drives the same Protocol objects as the reactor does, over the one socket that a client has.
"""

import errno
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any, TypeVar, cast

from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.base import DelayedCall
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.interfaces import (
    IAddress,
    IDelayedCall,
    IProtocolFactory,
    IReactorTime,
    IStreamClientEndpoint,
    ITransport,
)
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from plcproto.errors import TagError
from plcproto.framing.datagrams import MAX_DATAGRAM, DatagramClient, Peer, bound_udp_socket
from plcproto.framing.splitting import reset_on_close

T = TypeVar("T")


class _Socket:
    """A socket. `wait` takes milliseconds and says whether it is ready; `ready` handles that."""

    def __init__(self, loop: "Loop", sock: socket.socket) -> None:
        sock.setblocking(False)
        self._loop = loop
        self._socket = sock
        self._writing = False
        # poll has no limit on descriptor numbers, as select has; Windows has only select.
        self._poll = select.poll() if hasattr(select, "poll") else None
        self.wait: Callable[[float], object] = self._poll.poll if self._poll else self._select
        self._want_to_write(False)
        loop.socket = self

    def _select(self, milliseconds: float) -> bool:
        own = [self._socket]
        return any(select.select(own, own if self._writing else [], own, milliseconds / 1000))

    def ready(self) -> None: ...

    def getHost(self) -> Any:
        return self._address(self._socket.getsockname())

    def _address(self, address: Peer) -> IAddress:
        kind = IPv6Address if self._socket.family == socket.AF_INET6 else IPv4Address
        return kind("TCP" if self._socket.type == socket.SOCK_STREAM else "UDP", *address[:2])

    def _want_to_write(self, writing: bool) -> None:
        self._writing = writing
        if self._poll is not None:
            self._poll.register(self._socket, select.POLLIN | (select.POLLOUT if writing else 0))

    def _close(self, then: Callable[[], object]) -> None:
        """Close now, and say so on the loop's next turn, as the reactor would."""
        if self._socket.fileno() >= 0:
            self._socket.close()
            if self._loop.socket is self:
                self._loop.socket = None
            self._loop.callLater(0, then)


@implementer(ITransport)
class _Stream(_Socket):
    def __init__(self, loop: "Loop", sock: socket.socket, peer: Peer, factory: IProtocolFactory):
        super().__init__(loop, sock)
        self._peer = peer
        self._factory = factory
        self._protocol: Any = None
        self._unsent = b""
        self.connected: Deferred[Any] = Deferred(lambda _: self._close(lambda: None))
        self._want_to_write(True)

    def ready(self) -> None:
        if self._protocol is None:
            self._finish_connecting()
            return
        if self._unsent:
            self.write(b"")
        try:
            data = self._socket.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._protocol.dataReceived(data)
        else:
            self.loseConnection()

    def write(self, data: bytes) -> None:
        data = self._unsent + data
        try:
            self._unsent = data[self._socket.send(data) :]
        except BlockingIOError:
            self._unsent = data
        except OSError:
            self.loseConnection()
            return
        if self._unsent or self._writing:
            self._want_to_write(bool(self._unsent))

    def writeSequence(self, data: Iterable[bytes]) -> None:
        self.write(b"".join(data))

    def loseConnection(self) -> None:
        self._close(lambda: self._protocol.connectionLost(connectionDone))

    def abortConnection(self) -> None:
        reset_on_close(self._socket)
        self.loseConnection()

    def setTcpNoDelay(self, enabled: bool) -> None:
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, enabled)

    def getPeer(self) -> IAddress:
        return self._address(self._peer)

    def _finish_connecting(self) -> None:
        problem = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        self._protocol = None if problem else self._factory.buildProtocol(self.getPeer())
        if self._protocol is None:
            self._close(lambda: None)
            problem = problem or errno.ECONNABORTED
            self.connected.errback(OSError(problem, os.strerror(problem)))
            return
        self._want_to_write(False)
        self._protocol.makeConnection(self)
        self.connected.callback(self._protocol)


class _Port(_Socket):
    def __init__(self, loop: "Loop", sock: socket.socket, protocol: DatagramClient) -> None:
        super().__init__(loop, sock)
        self._protocol = protocol
        protocol.makeConnection(self)  # type: ignore[arg-type]

    def ready(self) -> None:
        try:
            data, sender = self._socket.recvfrom(MAX_DATAGRAM)
        except OSError:  # Windows reports here that an earlier datagram was refused.
            return
        self._protocol.datagramReceived(data, sender)

    def write(self, data: bytes, peer: Peer) -> None:
        self._socket.sendto(data, peer)

    def stopListening(self) -> None:
        self._close(self._protocol.doStop)


@implementer(IStreamClientEndpoint)
class _TCPEndpoint:
    def __init__(self, loop: "Loop", host: str, port: int, local_port: int) -> None:
        self._loop = loop
        self._host = host
        self._port = port
        self._local_port = local_port

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[Any]:
        sock = socket.socket(socket.AF_INET6 if ":" in self._host else socket.AF_INET)
        try:
            sock.setblocking(False)
            if self._local_port:
                sock.bind(("", self._local_port))
            sock.connect((self._host, self._port))
        except BlockingIOError:
            pass
        except OSError:
            sock.close()
            raise
        return _Stream(self._loop, sock, (self._host, self._port), protocolFactory).connected


@implementer(IReactorTime)
class Loop:
    """A `Network`, and its own clock."""

    def __init__(self) -> None:
        self.clock = self
        self.socket: _Socket | None = None
        self._calls: list[DelayedCall] = []
        self._next_call = float("inf")  # No call is due before this.
        self._lock = threading.RLock()
        self._running = False

    def run(self, start: Callable[..., Deferred[T]], *args: object) -> T:
        """Call `start`, and run until its Deferred has a result."""
        with self._lock:
            if self._running:
                raise TagError(
                    "A blocking client cannot be called from inside one of its own calls, as from"
                    " a signal handler, so nothing was sent."
                )
            pending = None
            try:
                self._running = True
                # First hear what happened since the last call. A request must not be sent into a
                # connection that has closed, nor be answered by bytes that were there before it.
                if self.socket is None or self.socket.wait(0) or self._next_call <= monotonic():
                    self._catch_up()
                pending = start(*args)
                while not pending.called or pending.paused:
                    self._turn(self._next_call - monotonic())
            except BaseException:
                if pending is not None:
                    pending.addErrback(lambda _: None).cancel()
                raise
            finally:
                self._running = False
        result = cast("T | Failure", pending.result)
        if isinstance(result, Failure):
            pending.addErrback(lambda _: None)
            result.raiseException()
        return result

    def tcp(self, host: str, port: int, local_port: int) -> IStreamClientEndpoint:
        return _TCPEndpoint(self, host, port, local_port)

    def resolve(self, name: str) -> Deferred[str]:
        return maybeDeferred(socket.gethostbyname, name)

    def listen_udp(self, port: int, protocol: DatagramClient, interface: str) -> _Port:
        return _Port(self, bound_udp_socket(interface, port), protocol)

    seconds = staticmethod(monotonic)

    def callLater(
        self, delay: float, callable: Callable[..., Any], *args: Any, **kw: Any
    ) -> IDelayedCall:
        call = DelayedCall(
            self.seconds() + delay, callable, args, kw, self._calls.remove, self._due, self.seconds
        )
        self._calls.append(call)
        self._due(call)
        return call

    def getDelayedCalls(self) -> list[IDelayedCall]:
        return list(self._calls)

    def _catch_up(self) -> None:
        for _ in range(64):
            self._turn(0)
            if not (self.socket and self.socket.wait(0)):
                return

    def _due(self, call: DelayedCall) -> None:
        self._next_call = min(self._next_call, call.getTime())

    def _turn(self, pause: float) -> None:
        """Wait for the socket for at most `pause` seconds, then run the timers that are due."""
        pause = 0 if pause < 0 else 60 if pause > 60 else pause
        if self.socket is None:
            time.sleep(pause)
        elif self.socket.wait(pause * 1000):
            self.socket.ready()
        while self._next_call <= monotonic():
            call = min(self._calls, key=DelayedCall.getTime, default=None)
            self._next_call = float("inf") if call is None else call.getTime()
            if call is not None and self._next_call <= monotonic():
                self._calls.remove(call)
                call.called = 1
                call.func(*call.args, **call.kw)
