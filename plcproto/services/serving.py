"""The base of every server Factory that has a simulator behind it."""

from collections.abc import Iterable
from typing import ClassVar

from attrs import frozen
from twisted.internet.interfaces import IReactorTime

from plcproto.framing.answering import MAX_CONNECTIONS, RESPONSE_TIMER, AnsweringFactory
from plcproto.framing.faults import Fault
from plcproto.settings import Settings, option, seconds, whole
from plcproto.simulator import Simulator


@frozen(kw_only=True)
class ServerSettings(Settings):
    """The settings that every server has. Each is also an option of its twistd plugin."""

    max_connections: int = option(
        MAX_CONNECTIONS, whole(1, 1_000_000), "TCP connections past this many are closed at once."
    )
    response_timer: float = option(
        RESPONSE_TIMER, seconds, "Seconds after which an unfinished frame ends its connection."
    )


class SimulatorFactory(AnsweringFactory):
    """Serves `simulator` on any endpoint.

    Args:
        faults: Rules for misbehaving, as `Fault` objects or in the form that ``--fault`` takes.
        clock: Times the faults and the response timer; the reactor by default.
        settings: The fields of `settings_class`.
    """

    settings_class: ClassVar[type[ServerSettings]] = ServerSettings

    def __init__(
        self,
        simulator: Simulator,
        *,
        faults: Iterable[Fault | str] = (),
        clock: IReactorTime | None = None,
        **settings: object,
    ) -> None:
        self.simulator = simulator
        self.settings = self.settings_class.parse(settings)
        super().__init__(
            simulator.model.devices.span,
            faults=faults,
            max_connections=self.settings.max_connections,
            response_timer=self.settings.response_timer,
            clock=clock,
        )
        self._on_reset = simulator.on_reset(self.disconnect)
