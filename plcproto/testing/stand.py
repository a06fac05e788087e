"""What every test helper has: a simulator, its server, and a record of what that received."""

from typing import Any
from urllib.parse import quote, urlencode

from attrs import evolve
from twisted.internet.interfaces import IReactorTime

from plcproto.client.urls import parse_url
from plcproto.framing.faults import Faults, Request
from plcproto.registry import find_family
from plcproto.simulator import Simulator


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
        self._url = parse_url(url if "://" in url else "://?".join(url.partition("?")[::2]))
        self._family = family = find_family(self._url.scheme)
        self.simulator = simulator or Simulator(
            self._url.options.get("model", family.default_model)
        )
        self.factory = family.server_factory(self.simulator, clock=clock, **settings)
        self.requests: list[Request] = []
        self.factory.observe(self.requests.append)

    @property
    def faults(self) -> Faults:
        """The server's faults, to `add` to, `remove` from or `clear` at any time."""
        return self.factory.faults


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
