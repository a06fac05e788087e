"""The blocking twin of the FTP client. Importing it loads nothing of FTP."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Unpack

from plcproto.blocking.clients import BaseClient

if TYPE_CHECKING:
    from plcproto.protocols.ftp import client
    from plcproto.protocols.ftp.client_listing import Entry
    from plcproto.protocols.ftp.client_local import LocalPath
    from plcproto.protocols.ftp.client_rules import RuleKeywords, Transfer


class FTPClient(BaseClient):
    """Moves files. It has every method of the Twisted client, and each returns its result."""

    _client: client.FTPClient

    def ls(self, path: str = "") -> list[Entry]:
        return self._run(self._client.ls, path)

    def get(
        self, remote: str, local: LocalPath = ".", **rules: Unpack[RuleKeywords]
    ) -> list[Transfer]:
        return self._run(partial(self._client.get, remote, local, **rules))

    def put(
        self, local: LocalPath, remote: str = "", **rules: Unpack[RuleKeywords]
    ) -> list[Transfer]:
        return self._run(partial(self._client.put, local, remote, **rules))

    def read_bytes(self, path: str) -> bytes:
        return self._run(self._client.read_bytes, path)
