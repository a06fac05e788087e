"""``[[copy]]``: what the manuals call simple CPU communication, between any two PLCs."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

from attrs import frozen
from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall

from plcproto.daemon.config import Table
from plcproto.daemon.nodes import Node, Remote, Simulated
from plcproto.daemon.plant import Plant
from plcproto.errors import (
    ConnectionFailed,
    MalformedReply,
    OptionError,
    PLCError,
    RequestTimeout,
)
from plcproto.services.triggers import Trigger
from plcproto.settings import Settings, option, seconds, whole
from plcproto.tags import Location, Value

T = TypeVar("T")

# An iQ-R's own codes (SH-081257ENG). Any other failure is a refusal.
_ERROR_CODES = {RequestTimeout: 0xCFB0, ConnectionFailed: 0xCFB1, MalformedReply: 0xCFB5}
_REFUSED = 0xCFB4
# Each key that mirrors something into a device, and the attribute of `Copy` that it shows.
_MIRRORS = {
    "status_to": "status",
    "copies_to": "copies",
    "errors_to": "errors",
    "error_code_to": "error_code",
}


class Status(IntEnum):
    """Numbered as on an iQ-R (SH-081257ENG)."""

    PREPARING = 1
    WAITING = 2
    COMMUNICATING = 3
    STOPPED = 4
    RETRYING = 5
    PROBING = 6


def _seconds_or_zero(text: str) -> float:
    return 0.0 if text in ("0", "0.0") else seconds(text)


@frozen(kw_only=True)
class CopySettings(Settings):
    """The keys besides those that name devices."""

    name: str | None = option(None, str)
    every: float = option(0.1, seconds)
    delay: float = option(0.0, _seconds_or_zero)
    timeout: float | None = option(None, seconds)
    retries: int = option(3, whole(0, 255))
    probe: float = option(2.0, seconds)


class Place(NamedTuple):
    """A tag of one PLC."""

    node: Node
    tag: str
    location: Location

    def __str__(self) -> str:
        return f"{self.node.name}/{self.tag}"


class Copy(Service):
    """Reads tags of one PLC and writes their values to another.

    Attributes:
        name: Unique in its plant.
        source: The PLC that is read.
        destination: The PLC that is written.
        copies: Cycles that wrote their values.
        errors: Cycles that failed, after their retries.
        retries: Tries that followed a failed one.
        overruns: Ticks that were skipped because a cycle was still going.
        last_error: The latest failure of a try. A success leaves it, so see `status` too.
        error_code: An iQ-R's code for `last_error`, or 0.
        cycle_time: The seconds that the latest successful read and write took.
    """

    name: str

    def __init__(
        self,
        name: str,
        pairs: Sequence[tuple[Place, Place]],
        settings: CopySettings,
        clock: Any,
        when: Place | None = None,
        mirrors: Mapping[str, Place] = {},
    ) -> None:
        self.name = name
        self.source, self.destination = (place.node for place in pairs[0])
        self.settings = settings
        self.status = Status.PREPARING
        self.copies = self.errors = self.retries = self.overruns = self.error_code = 0
        self.last_error: PLCError | None = None
        self.cycle_time: float | None = None
        self._pairs = pairs
        self._tags = tuple(source.tag for source, _ in pairs)
        self._clock = clock
        self._mirrors = mirrors
        self._healthy = Status.WAITING if when else Status.COMMUNICATING
        self._was_on = True  # A bit that is on at the start has not risen.
        self._next_probe = 0.0
        self._delay: IDelayedCall | None = None
        self._call: Deferred[Any] | None = None
        # A simulator tells of a rise. A remote PLC has to be asked.
        memory: Any = None
        if when and isinstance(when.node, Simulated):
            memory = when.node.simulator.memory
        self._polled_bit = None if memory else when
        self._every = None if memory else settings.every
        self._trigger = Trigger(
            f"The copy {name}",
            self._is_due,
            lambda _: Deferred.fromCoroutine(self._cycle()),
            clock=clock,
            memory=memory,
            every=self._every,
            when=when.tag if when and memory else None,
        )

    def startService(self) -> None:
        super().startService()
        self._show(Status.PREPARING)
        if self.settings.delay:
            self._delay = self._clock.callLater(self.settings.delay, self._begin)
        else:
            self._begin()

    def stopService(self) -> None:
        super().stopService()
        self._trigger.stopService()
        if self._delay is not None and self._delay.active():
            self._delay.cancel()
        if self._call is not None:
            self._call.cancel()
        self._show(Status.STOPPED)

    def _begin(self) -> None:
        self._show(self._healthy)
        self._trigger.startService()

    def _is_due(self) -> bool | None:
        resting = self.status is Status.PROBING and self._clock.seconds() < self._next_probe
        return None if resting and self._every else True

    async def _cycle(self) -> None:
        began = self._clock.seconds()
        try:
            if self._polled_bit is None or await self._has_risen(self._polled_bit):
                await self._copy_with_retries()
        except PLCError as error:
            if self.running:
                self._note(error)
                self.errors += 1
                self._next_probe = self._clock.seconds() + self.settings.probe
                self._show(Status.PROBING)
            raise
        else:
            self._show(self._healthy)
        finally:
            if self._every:
                self.overruns += int((self._clock.seconds() - began) / self._every)

    async def _has_risen(self, bit: Place) -> bool:
        is_on = (await self._in_time(bit.node, bit.node.read_many((bit.tag,))))[bit.tag]
        was_on, self._was_on = self._was_on, is_on
        return bool(is_on and not was_on)

    async def _copy_with_retries(self) -> None:
        if self.status is not Status.PROBING:
            self._show(Status.COMMUNICATING)
            for _ in range(self.settings.retries):
                try:
                    return await self._copy()
                except PLCError as error:
                    if not self.running:
                        raise
                    self._note(error)
                    self.retries += 1
                    self._show(Status.RETRYING)
        return await self._copy()

    async def _copy(self) -> None:
        """Each try reads afresh, so a write whose outcome is unknown is never repeated."""
        began = self._clock.seconds()
        read = await self._in_time(self.source, self.source.read_many(self._tags))
        values = {to.tag: _fitted(read[source.tag], to.location) for source, to in self._pairs}
        await self._in_time(self.destination, self.destination.write_many(values), writing=True)
        self.copies += 1
        self.cycle_time = self._clock.seconds() - began

    async def _in_time(self, node: Node, call: Deferred[T], *, writing: bool = False) -> T:
        def expired(_: object, timeout: float) -> T:
            text = f"{node.name} did not answer within {timeout:g} s."
            if writing:
                text += " The outcome is unknown: the PLC may have carried out the write."
            raise RequestTimeout()._reworded(text, outcome_unknown=writing)

        def finished(result: T) -> T:
            self._call = None
            return result

        self._call = call
        if self.settings.timeout:
            call.addTimeout(self.settings.timeout, self._clock, expired)
        return await call.addBoth(finished)

    def _note(self, error: PLCError) -> None:
        self.last_error = error
        codes = (code for kind, code in _ERROR_CODES.items() if isinstance(error, kind))
        self.error_code = next(codes, _REFUSED)

    def _show(self, status: Status) -> None:
        self.status = status if self.running else Status.STOPPED
        for attribute, (node, tag, location) in self._mirrors.items():
            node.write_many({tag: getattr(self, attribute) % (1 << location.span.size)})


def _fitted(value: Value, to: Location) -> Value:
    """``D0`` and ``D0[1]`` are the same size, though only one is a list."""
    if to.count is None:
        return value[0] if isinstance(value, list) else value
    return value if isinstance(value, list | str) else [value]


def add_copies(plant: Plant, top: Table) -> None:
    for table in top.listed("copy"):
        with table.blamed():
            settings = table.settings(CopySettings, "from", "to", "when", *_MIRRORS)
            pairs = _pairs(plant, table)
            source, to = pairs[0]
            name = settings.name or f"{source} -> {to}"
            plant.claim((Copy, name), f"The name {name!r}", table)
            when = _when(plant, table) if "when" in table.values else None
            mirrors = {
                attribute: _mirror(plant, table, key)
                for key, attribute in _MIRRORS.items()
                if key in table.values
            }
            copy = Copy(name, pairs, settings, plant.reactor, when, mirrors)
        ends = (source, to, *([when] if when else []))
        owner = next((end.node for end in ends if isinstance(end.node, Remote)), None)
        if owner is None or plant.shard.owns(owner.name):
            plant.add(copy)


def _place(plant: Plant, text: str, *, writing: bool = False) -> Place:
    node, tag = plant.address(text)
    return Place(node, tag, node.locate(tag, writing=writing))


def _places(plant: Plant, table: Table, key: str) -> list[Place]:
    texts = table.values.get(key)
    if not (isinstance(texts, list) and texts):
        texts = [table.text(key)]
    with table.blamed(key):
        places = [_place(plant, str(text), writing=key == "to") for text in texts]
        if any(place.node is not places[0].node for place in places):
            raise OptionError("These must all be in one PLC; make a [[copy]] for each.")
    return places


def _pairs(plant: Plant, table: Table) -> list[tuple[Place, Place]]:
    sources, targets = _places(plant, table, "from"), _places(plant, table, "to")
    if len(sources) != len(targets):
        raise OptionError(f"from has {len(sources)} tags, but to has {len(targets)}.")
    pairs = list(zip(sources, targets, strict=True))
    for source, to in pairs:
        if _contents(source) != _contents(to):
            raise OptionError(
                f"{source} is {_contents(source)}, but {to} is {_contents(to)}; give both the same"
                " type and count (M0:u16 is 16 bits as a word)."
            )
    for n, to in enumerate(targets):
        for other in targets[:n]:
            if _overlap(to.location, other.location):
                raise OptionError(f"{other} and {to} overlap.")
    return pairs


def _contents(place: Place) -> str:
    return f"{place.location.type.name}[{place.location.count or 1}]"


def _overlap(one: Location, other: Location) -> bool:
    a, b = one.span, other.span
    gap = (b.device.offset + b.start) - (a.device.offset + a.start)
    return a.device.area == b.device.area and -b.size < gap < a.size


def _when(plant: Plant, table: Table) -> Place:
    with table.blamed("when"):
        bit = _place(plant, table.text("when"))
        if bit.location.type.name != "bool" or bit.location.count is not None:
            raise OptionError(f"Expected one bit, such as line1/M0, not {bit}.")
        if isinstance(bit.node, Simulated) and "every" in table.values:
            raise OptionError("A simulated PLC's bit needs no polling, so leave out every.")
    return bit


def _mirror(plant: Plant, table: Table, key: str) -> Place:
    with table.blamed(key):
        word = _place(plant, table.text(key))
        is_word = word.location.type.name in ("u16", "u32") and word.location.count is None
        if not (is_word and isinstance(word.node, Simulated)):
            raise OptionError(f"Expected one u16 or u32 of a simulated PLC, not {word}.")
    return word
