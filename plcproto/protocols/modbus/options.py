"""The options of the ``modbus`` scheme."""

from attrs import frozen

from plcproto.client.options import Options
from plcproto.errors import OptionError
from plcproto.models.modbus import PLAIN, PROFILES, Profile
from plcproto.models.rows import find_row
from plcproto.protocols.modbus.assignment import Assignment
from plcproto.settings import option, repeated_option, whole


@frozen(kw_only=True)
class ModbusOptions(Options):
    unit: int = option(1, whole(0, 0xFF))
    assign: tuple[str, ...] = repeated_option(str)
    # The lowest of each is one 64-bit value.
    max_registers: int | None = option(None, whole(4, 127))
    max_bits: int | None = option(None, whole(64, 2040))

    @property
    def frames_have_ids(self) -> bool:
        return True

    @property
    def profile(self) -> Profile:
        return find_profile(self.model) if self.model else PLAIN

    def assignment(self) -> Assignment:
        return Assignment(self.profile, self.profile.model.devices, self.assign)

    def check(self) -> None:
        super().check()
        if self.profile.is_a_guess and self.assign:
            raise OptionError("assign places a PLC's own devices, so it needs that PLC's model.")
        self.assignment()


def find_profile(model: str) -> Profile:
    return find_row(model, PROFILES)
