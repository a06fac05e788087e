"""What every test helper has: a simulator, its server, and a record of what that received."""

from collections.abc import Callable
from typing import Any
from urllib.parse import quote, urlencode

from attrs import evolve
from twisted.internet.interfaces import IReactorTime

from plcproto.client.urls import parse_url
from plcproto.framing.faults import Faults, Request
from plcproto.registry import find_family
from plcproto.simulator import Handle, Memory, Simulator


class Stand:
    """A simulator with a server in front of it.

    Attributes:
        simulator: The PLC.
        factory: Its server.
        requests: Every `Request` that the server has received, oldest first. Clear it at will.
    """

    def __init__(
        self, url: str, simulator: Simulator | None, clock: IReactorTime, settings: dict[str, Any]
    ) -> None:
        if isinstance(url, str) and "://" not in url:
            url = "://?".join(url.partition("?")[::2])
        self._url = parse_url(url)
        self._family = family = find_family(self._url.scheme)
        self._options = options = family.client_factory.options_class.parse(self._url.options)
        self.simulator = simulator or Simulator(
            options.model or family.default_model, encoding=options.encoding
        )
        self.factory = family.server_factory(self.simulator, clock=clock, **settings)
        self.requests: list[Request] = []
        self.factory.observe(self.requests.append)
        self._clock = clock
        self._handles = [self.factory._on_reset]

    @property
    def faults(self) -> Faults:
        """The server's faults, to `add` to, `remove` from or `clear` at any time."""
        return self.factory.faults

    def start_program(self, program: Callable[[Memory], object], every: float = 0.01) -> Handle:
        """Scan with `program` on the server's own clock, until cancelled or the server ends."""
        scanning = self._call(self.simulator.start_program, program, every, self._clock)
        self._handles.append(Handle(lambda: self._call(scanning.cancel)))
        return self._handles[-1]

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Call `function` in the server's thread."""
        return function(*arguments)

    def _release(self) -> None:
        """Let go of the simulator, which may outlive this server."""
        for handle in self._handles:
            handle.cancel()


class ServedPLC(Stand):
    """A simulator on a loopback port.

    Attributes:
        host, port: Where it listens.
    """

    host = "127.0.0.1"
    port: int

    @property
    def url(self) -> str:
        """What a client connects to, with the options that were given."""
        query = urlencode(self._url.options, quote_via=quote)
        return str(evolve(self._url, host=self.host, port=self.port)) + (
            "?" + query if query else ""
        )
