"""Writing tags: all is checked first, and only a request that was refused is ever tried again."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import pairwise
from typing import Any

from attrs import evolve

from plcproto.client.driver import Driver, LabelDriver, Refusal
from plcproto.client.options import Options
from plcproto.client.planner import Planner
from plcproto.client.plans import (
    PlanCache,
    Step,
    blame,
    learn,
    list_tags,
    locate_all,
    pieces_of,
    split_labels,
)
from plcproto.client.reading import Reader
from plcproto.client.shapes import Piece
from plcproto.errors import PLCError, RequestRejected, TagError
from plcproto.framing.questions import Question
from plcproto.framing.queue import READ_ONLY
from plcproto.tags import Location, Span, Value
from plcproto.tags.grammar import tag_error
from plcproto.tags.labels import is_label
from plcproto.tags.packing import put_bits, take_bits
from plcproto.tags.values import DEFAULT_TYPES


class Writer:
    def __init__(self, driver: Driver, planner: Planner, reader: Reader, options: Options) -> None:
        self._driver = driver
        self._planner = planner
        self._reader = reader
        self._options = options
        self._plans = PlanCache[tuple[str, ...], tuple[int, list[Location], list[Step]]]()

    def check(self, values: Mapping[str, Value]) -> None:
        """Raise for all that can be told without the PLC."""
        if self._options.read_only:
            raise blame(TagError(READ_ONLY), map(str, values))
        devices, labels = self._split(values)
        self._check_devices(devices)
        if self._driver.labels and labels:
            self._driver.labels.check_write(labels)

    async def write(self, values: Mapping[str, Value]) -> None:
        driver = self._driver
        with driver.queue.keep_turn() as turn:
            if driver.labels and any(map(is_label, values)):
                await self._write_with_labels(driver.labels, values, turn)
            else:
                await self._run(*await self._prepare(values, turn), turn)

    def _split(self, values: Mapping[str, Value]) -> list[dict[str, Value]]:
        return [{tag: values[tag] for tag in tags} for tags in split_labels(self._driver, values)]

    def _check_devices(self, values: Mapping[str, Value]) -> tuple[list[Location], list[bytes]]:
        """Where `values` go, and their data."""
        if self._options.read_only:
            raise blame(TagError(READ_ONLY), map(str, values))
        locations = locate_all(self._driver, list(values))
        _check_overlaps(locations)
        self._driver.check_together(locations)
        self._parts_of_words(locations)
        return locations, self._encode(locations, values)

    async def _prepare(
        self, values: Mapping[str, Value], turn: int
    ) -> tuple[list[Location], list[bytes], list[Step]]:
        """All of a write to devices that comes before its first request."""
        driver, tags = self._driver, tuple(values)
        lessons, locations, steps = self._plans.get(tags, (-1, [], []))
        if lessons == self._planner.lessons:
            return locations, self._encode(locations, values), steps
        # Encoded before anything is awaited, so the caller's later changes do not reach the PLC.
        locations, parts = self._check_devices(values)
        if finding := driver.find_out(locations, True, turn):
            await finding
            locations = locate_all(driver, tags)
            _check_overlaps(locations)
        partial = self._parts_of_words(locations)
        if partial:
            locations, parts = await self._widen(locations, parts, partial, turn)
        steps = self._plan(locations, pieces_of(locations, driver.write_shapes))
        if not partial:
            self._plans[tags] = (self._planner.lessons, locations, steps)
        return locations, parts, steps

    async def _write_with_labels(
        self, way: LabelDriver, values: Mapping[str, Value], turn: int
    ) -> None:
        """Labels and devices go in different requests: last, those of the last tag's kind."""
        self.check(values)
        values = {tag: copy(value) for tag, value in values.items()}  # Before anything is awaited.
        devices, labels = self._split(values)
        writes = await way.plan_write(labels, turn)
        prepared = await self._prepare(devices, turn) if devices else ([], [], [])
        devices_first = list(values)[-1] in labels
        if devices_first:
            await self._run(*prepared, turn)
        done = list(devices) if devices_first else []
        for index, (tags, question) in enumerate(writes):
            try:
                await self._driver.queue.ask(question, turn)
            except PLCError as error:
                way.forget()
                left = [tag for write in writes[index:] for tag in write.tags]
                raise _progress(blame(error, tags), done, left) from None
            done += tags
        if not devices_first:
            await self._run(*prepared, turn, done)

    def _encode(self, locations: Sequence[Location], values: Mapping[str, Value]) -> list[bytes]:
        return [place.encode(values[place.tag], self._driver.value_format) for place in locations]

    def _plan(self, locations: Sequence[Location], pieces: Iterable[Piece]) -> list[Step]:
        """Requests go in the order of their last tags, so the last tag given is written last."""
        batches = self._planner.plan(pieces, exact=True)
        steps = [Step(batch, locations, self._driver) for batch in batches]
        return sorted(steps, key=lambda step: step.owners[-1])

    def _question(self, step: Step, parts: Sequence[bytes]) -> Question[Any]:
        writes = list(zip(step.spans, step.gather(parts), strict=True))
        return self._driver.write_request(step.batch.shape, writes)

    async def _run(
        self,
        locations: list[Location],
        parts: list[bytes],
        steps: list[Step],
        turn: int,
        earlier: Sequence[str] = (),
    ) -> None:
        """`earlier` are the tags that the same call has written already."""

        def tags_of(steps: Iterable[Step]) -> list[str]:
            owners = sorted({owner for step in steps for owner in step.owners})
            return [locations[owner].tag for owner in owners]

        done: list[Step] = []
        todo = [(step, self._question(step, parts)) for step in reversed(steps)]
        while todo:
            step, question = todo[-1]
            try:
                try:
                    await self._driver.queue.ask(question, turn)
                    done.append(todo.pop()[0])
                except RequestRejected as error:
                    await self._understand(error, step, locations, turn)
                    pieces = [piece for left, _ in todo for piece in left.batch.pieces]
                    steps = self._plan(locations, pieces)
                    todo = [(step, self._question(step, parts)) for step in reversed(steps)]
            except PLCError as error:
                named = error if error.tag else blame(error, tags_of([step]))
                unsent = tags_of(left for left, _ in todo)
                raise _progress(named, [*earlier, *tags_of(done)], unsent) from None

    async def _understand(
        self, error: RequestRejected, step: Step, locations: list[Location], turn: int
    ) -> None:
        """Return if the refusal taught the planner something. Otherwise raise it, naming a tag."""
        if learn(self._planner, self._driver, step.batch, error):
            return
        if len(step.owners) > 1 and self._driver.diagnose(error) is Refusal.ADDRESS:
            # Writing halves would apply some of the tags. Reading them finds the bad one safely.
            lessons = self._planner.lessons
            try:
                await self._reader.fetch([locations[owner] for owner in step.owners], turn)
            except PLCError as culprit:
                if isinstance(culprit, RequestRejected) and culprit.tag is not None:
                    raise blame(error, [culprit.tag]) from None
            if self._planner.lessons != lessons:
                return
        raise error

    def _parts_of_words(self, locations: Sequence[Location]) -> list[int]:
        """The tags that can only be written by writing their whole words."""
        partial = [
            index
            for index, location in enumerate(locations)
            if location.is_part_of_a_word and not self._driver.write_shapes(location)
        ]
        if partial and not self._options.read_modify_write:
            raise tag_error(
                locations[partial[0]].tag,
                "this protocol writes whole words, which could undo a change that the PLC makes"
                " to the other bits meanwhile; add read_modify_write=true to accept that",
            )
        return partial

    async def _widen(
        self, locations: list[Location], parts: list[bytes], partial: list[int], turn: int
    ) -> tuple[list[Location], list[bytes]]:
        """Replace the `partial` tags by their words: as the PLC has them, with the new bits set."""
        for index in set(range(len(locations))) - set(partial):
            self._driver.write_shapes(locations[index])  # Raises, while nothing has been sent.
        words = {word.span: word for index in partial for word in _words_of(locations[index])}
        old = await self._reader.fetch(list(words.values()), turn)
        data = {span: bytearray(part) for span, part in zip(words, old, strict=True)}
        writes: dict[Span, tuple[Location, bytes]] = {}
        for index, (location, part) in enumerate(zip(locations, parts, strict=True)):
            if index not in partial:
                writes[location.span] = (location, part)
                continue
            for word in _words_of(location):
                start = max(word.span.start, location.span.start)
                size = min(word.span.stop, location.span.stop) - start
                bits = take_bits(part, start - location.span.start, size)
                put_bits(data[word.span], start - word.span.start, size, bits)
                writes.pop(word.span, None)  # A word is written in the place of its last tag.
                writes[word.span] = (word, bytes(data[word.span]))
        return [place for place, _ in writes.values()], [part for _, part in writes.values()]


def _words_of(location: Location) -> list[Location]:
    span = location.span
    kind = DEFAULT_TYPES[span.device.width]
    return [
        evolve(location, span=span.device.span(number, 1), type=kind, count=None)
        for number in range(span.first, span.first + span.points)
    ]


def _check_overlaps(locations: Sequence[Location]) -> None:
    ordered = sorted(
        locations,
        key=lambda place: (place.span.device.area, place.span.device.offset + place.span.start),
    )
    for one, other in pairwise(ordered):
        if one.span.overlaps(other.span):
            raise tag_error(other.tag, f"it overlaps {one.tag} in the same write")


def _progress(error: PLCError, done: Iterable[str], left: Iterable[str]) -> PLCError:
    """`error`, saying how far the write had come."""
    begun, unfinished = dict.fromkeys(done), set(left)
    written = [tag for tag in begun if tag not in unfinished]
    partly = [tag for tag in begun if tag in unfinished]
    text = str(error)
    text += f" Already written: {list_tags(written)}." if written else ""
    text += f" Written in part: {list_tags(partly)}." if partly else ""
    return error._reworded(text, written=tuple(written))
