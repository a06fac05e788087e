"""The options of the ``mc1e`` scheme."""

from attrs import frozen

from plcproto.client.options import Options
from plcproto.errors import OptionError
from plcproto.models.mc1e import PROFILES, Profile
from plcproto.protocols.mc1e.wire import OWN_STATION
from plcproto.settings import one_of, option, whole


@frozen(kw_only=True)
class MC1EOptions(Options):
    code: str = option("binary", one_of("binary", "ascii"))
    station: int = option(OWN_STATION, whole(0, 0xFF))
    timer: int | None = option(None, whole(0, 0xFFFF))

    @property
    def monitoring_timer(self) -> int:
        """In units of 250 ms. By default a little under the timeout, so the PLC can say why."""
        return (
            min(max(int(self.timeout * 0.8 * 4), 1), 0xFFFF) if self.timer is None else self.timer
        )

    def check(self) -> None:
        super().check()
        if self.model is not None:
            find_profile(self.model)


def find_profile(model: str) -> Profile:
    if model not in PROFILES:
        raise OptionError(f"Model {model} does not speak this protocol; {', '.join(PROFILES)} do.")
    return PROFILES[model]
