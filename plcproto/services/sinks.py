"""Where records go."""

import sys
from collections.abc import Mapping
from typing import Any, TextIO

from twisted.logger import Logger

from plcproto.errors import OptionError
from plcproto.services.records import to_json

log = Logger()


class JSONLinesSink:
    """Appends one line for each record, and flushes it."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._failing = False
        try:
            # twistd turns sys.stdout into log events, so "-" is the process's own.
            own = sys.__stdout__ or sys.stdout
            self._file: TextIO = own if path == "-" else open(path, "a", encoding="utf-8")  # noqa: SIM115
        except OSError as error:
            raise OptionError(f"Cannot write to {path}: {error.strerror}.") from None

    def send(self, record: Mapping[str, Any]) -> bool:
        """Returns whether the record was written."""
        try:
            self._file.write(to_json(record) + "\n")
            self._file.flush()
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.error("Cannot write to {path}: {why}", path=self._path, why=error.strerror)
            self._failing = True
        return not self._failing

    def close(self) -> None:
        if self._path != "-":
            with log.failuresHandled("Closing {path}", path=self._path):
                self._file.close()


def open_sink(description: str) -> JSONLinesSink:
    kind, _, path = description.partition(":")
    if kind != "jsonl" or not path:
        raise OptionError(f"Unknown sink {description!r}; give jsonl:FILE, or jsonl:- for stdout.")
    return JSONLinesSink(path)
