"""A simulator on a real port of this machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from twisted.internet.protocol import connectionDone
from twisted.internet.selectreactor import SelectReactor
from twisted.internet.threads import blockingCallFromThread

from plcproto.framing.reactor import default_reactor
from plcproto.services.listening import Server
from plcproto.simulator import Simulator
from plcproto.testing.stand import ServedPLC


def _open(
    reactor: Any, url: str, simulator: Simulator | None, port: int, settings: dict[str, Any]
) -> tuple[ServedPLC, Server]:
    plc = ServedPLC(url, simulator, reactor, settings)
    description = f"{'udp' if plc._url.udp else 'tcp'}:{port}"
    server = Server(reactor, plc._url.scheme, plc.factory, [description])
    plc.port = server.ports[0].getHost().port
    return plc, server


def listen(
    test: Any,
    url: str = "slmp",
    simulator: Simulator | None = None,
    *,
    port: int = 0,
    **settings: Any,
) -> ServedPLC:
    """Serve a simulator on the reactor, on a free loopback port, until the trial `test` ends."""
    plc, server = _open(default_reactor(), url, simulator, port, settings)
    test.addCleanup(server.stopService)
    return plc


@contextmanager
def serve(
    url: str = "slmp", simulator: Simulator | None = None, *, port: int = 0, **settings: Any
) -> Iterator[ServedPLC]:
    """Serve a simulator from a thread of its own, for pytest and for blocking or asyncio clients.

    The global reactor is neither installed nor used, and any number can run at once.
    """
    reactor = _PrivateReactor()
    try:
        plc, server = _open(reactor, url, simulator, port, settings)
    except BaseException:
        reactor.release()
        raise
    # A test may reset the simulator from its own thread, which must not touch the connections.
    plc.factory._on_reset.cancel()
    resetting = plc.simulator.on_reset(lambda: reactor.call_safely(plc.factory.disconnect))
    reactor.addSystemEventTrigger("before", "shutdown", server.stopService)
    reactor.thread.start()
    try:
        yield plc
    finally:
        resetting.cancel()
        reactor.callFromThread(reactor.stop)
        reactor.thread.join()
        reactor.release()


class _PrivateReactor(SelectReactor):
    _registerAsIOThread = False  # That role belongs to the global reactor, if there is one.

    def __init__(self) -> None:
        super().__init__()
        self.thread = threading.Thread(target=self.run, args=(False,), name="plcproto", daemon=True)

    def call_safely(self, function: Any) -> None:
        """Call `function` in this reactor's thread, and wait for that."""
        if threading.current_thread() is self.thread:
            function()
        else:
            blockingCallFromThread(self, function)

    def release(self) -> None:
        """Close the pipe that wakes this reactor. Twisted leaves it to the end of the process."""
        if self.waker is not None:
            self.waker.connectionLost(connectionDone)
