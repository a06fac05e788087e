"""A port's remote password, and the lock-out that follows wrong guesses."""

from collections.abc import Sequence
from hmac import compare_digest

from attrs import frozen

from plcproto.errors import OptionError
from plcproto.models import Model


@frozen
class Verdict:
    """What came of one try.

    Attributes:
        step: For a wrong password, which lock-out it began, counted from 1; else 0.
        locked_out: Whether the password was not even looked at.
    """

    accepted: bool
    step: int = 0
    locked_out: bool = False


class RemotePassword:
    """Shared by a port's connections, so that connecting anew gains a guesser nothing."""

    def __init__(self, password: str, model: Model) -> None:
        rules = model.password_rules
        if rules is None:
            raise OptionError(f"Model {model.name} has no remote password.")
        lengths = rules.lengths
        if len(password) not in lengths or not (password.isascii() and password.isprintable()):
            raise OptionError(
                f"A remote password on {model.name} has {lengths[0]} to {lengths[-1]}"
                " ASCII characters."
            )
        self.lengths = lengths
        self._password = password.encode()
        self._free_tries = rules.free_tries
        self._lockouts: Sequence[float] = rules.lockouts
        self._failures = 0
        self._locked_until = float("-inf")

    def __repr__(self) -> str:
        return "<RemotePassword>"

    def check(self, guess: bytes, now: float) -> Verdict:
        if now < self._locked_until:
            return Verdict(False, locked_out=True)
        if compare_digest(guess, self._password):
            self._failures = 0
            return Verdict(True)
        self._failures += 1
        step = min(max(self._failures - self._free_tries, 0), len(self._lockouts))
        if step:
            self._locked_until = now + self._lockouts[step - 1]
        return Verdict(False, step)
