"""The options and the service that every single-protocol twistd plugin shares."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

from attrs import fields
from twisted.application.service import IService, MultiService
from twisted.python import usage

from plcproto.client import Client
from plcproto.client.network import ReactorNetwork
from plcproto.client.urls import parse_url
from plcproto.errors import OptionError, PLCError
from plcproto.framing.reactor import default_reactor
from plcproto.interfaces import IProtocolFamily
from plcproto.models import MODELS
from plcproto.services.listening import Server
from plcproto.services.polling import Poller
from plcproto.services.simulating import ScanProgram
from plcproto.settings import hide_url_options, parse_setting, split_assignments, whole
from plcproto.simulator import Simulator
from plcproto.tags import Typed

_CLIENT_OPTIONS = ("poll", "every", "to")


class PluginOptions(usage.Options):
    """A subclass names its `family`. That family's server settings become options too."""

    family: ClassVar[IProtocolFamily]
    default_listen: ClassVar[str]

    longdesc = "Serves a simulated PLC or, with --connect, polls a PLC. Options marked + repeat."
    optFlags = (("no-write-in-run", None, "Refuse writes while the CPU runs, as a new PLC does."),)
    optParameters: Sequence[Any] = (
        ("model", None, None, f"The PLC to simulate: {', '.join(MODELS)}."),
        ("encoding", None, None, "The encoding of strings given to --set."),
        ("program", None, None, "A scan program, as file.py:function or module:function."),
        ("scan", None, None, "Seconds between its scans. [default: 0.01]"),
        ("connect", None, None, "The URL of a PLC to poll."),
        ("every", None, None, "Seconds between polls. [default: 1]"),
        ("to", None, None, "Where records go: jsonl:FILE. [default: jsonl:- for stdout]"),
    )

    def __init_subclass__(cls) -> None:
        cls.optParameters = [
            (field.name.replace("_", "-"), None, None, _with_default(field))
            for field in fields(cls.family.server_factory.settings_class)
        ]

    def __init__(self) -> None:
        super().__init__()
        self.update({name: [] for name in ("listen", "set", "size", "latch", "fault", "poll")})

    def opt_listen(self, where: str) -> None:
        """+ PORT (TCP on loopback), udp:PORT, or a Twisted endpoint string."""
        self["listen"].append(where)

    def opt_set(self, assignment: str) -> None:
        """+ A first value, as TAG=VALUE."""
        self["set"].append(assignment)

    def opt_size(self, assignment: str) -> None:
        """+ The size of a device, as DEVICE=POINTS."""
        self["size"].append(assignment)

    def opt_latch(self, devices: str) -> None:
        """+ A range that a reset keeps, such as D100-D199."""
        self["latch"].append(devices)

    def opt_fault(self, rule: str) -> None:
        """+ A way to misbehave, such as delay=0.5,nth=3."""
        self["fault"].append(rule)

    def opt_poll(self, tag: str) -> None:
        """+ A tag to poll."""
        self["poll"].append(tag)

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        with self.one_line_errors():
            super().parseOptions(options)

    def parseArgs(self, *words: str) -> None:
        if words:
            raise OptionError(f"Unexpected {words[0]!r}; give each value its own option.")

    def postOptions(self) -> None:
        given = [name for name, value in self.items() if value not in (None, 0, [])]
        if self["connect"] and not self["poll"]:
            raise OptionError("--connect needs at least one --poll TAG.")
        for name in given:
            if self[name] == "":  # Most often a shell variable that was never set.
                raise OptionError(f"--{name} needs a value.")
        for name in given:
            if name in _CLIENT_OPTIONS and not self["connect"]:
                raise OptionError(f"--{name} needs --connect URL.")
            if name not in (*_CLIENT_OPTIONS, "connect") and not self.serves:
                raise OptionError(f"--{name} is for --listen; a client's options go in its URL.")
        if self["scan"] and not self["program"]:
            raise OptionError("--scan needs --program.")

    @property
    def serves(self) -> bool:
        return bool(self["listen"] or not self["connect"])

    @contextmanager
    def one_line_errors(self) -> Iterator[None]:
        """SystemExit is the one way to make twistd and twist print a line and stop."""
        try:
            yield
        except (PLCError, usage.UsageError) as error:
            raise SystemExit(f"plc-{self.family.scheme}: {hide_url_options(str(error))}") from None


def _with_default(field: Any) -> str:
    text: str = field.metadata["help"]
    return text if field.default is None else f"{text} [default: {field.default}]"


def makeService(options: PluginOptions, reactor: Any = None) -> IService:
    reactor = reactor or default_reactor()
    root = MultiService()
    with options.one_line_errors():
        # Ports open last, so that a mistake anywhere else leaves none open.
        services = [_poller(options, reactor)] if options["connect"] else []
        if options.serves:
            simulator = _simulator(options)
            if options["program"]:
                services += [
                    ScanProgram(simulator, options["program"], options["scan"] or 0.01, reactor)
                ]
            services += [_server(options, simulator, reactor)]
    for service in reversed(services):
        service.setServiceParent(root)
    return root


def _simulator(options: PluginOptions) -> Simulator:
    sizes = split_assignments(options["size"], "DEVICE=POINTS")
    simulator = Simulator(
        options["model"] or options.family.default_model,
        sizes={name: parse_setting(name, n, whole(0, 2**32 - 1)) for name, n in sizes.items()},
        latch=options["latch"] or None,
        write_in_run=not options["no-write-in-run"],
        encoding=options["encoding"] or "ascii",
    )
    values = split_assignments(options["set"])
    simulator.memory.update({tag: Typed(text) for tag, text in values.items()})
    return simulator


def _server(options: PluginOptions, simulator: Simulator, reactor: Any) -> IService:
    family = options.family
    names = [field.name for field in fields(family.server_factory.settings_class)]
    settings = {name: options[name.replace("_", "-")] for name in names}
    factory = family.server_factory(simulator, faults=options["fault"], clock=reactor, **settings)
    return Server(reactor, family.scheme, factory, options["listen"] or [options.default_listen])


def _poller(options: PluginOptions, reactor: Any) -> IService:
    family, url = options.family, parse_url(options["connect"])
    if url.scheme != family.scheme:
        raise OptionError(f"This plugin connects to {family.scheme}:// URLs, not {url.scheme}://.")
    client = Client(family, url, ReactorNetwork(reactor))
    return Poller(
        client, str(url), options["poll"], options["every"] or 1.0, options["to"] or "jsonl:-"
    )
