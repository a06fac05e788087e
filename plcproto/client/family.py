"""A protocol family, declared by the names of its parts."""

from __future__ import annotations

from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from zope.interface import implementer

from plcproto.interfaces import IProtocolFamily


@implementer(IProtocolFamily)
class ProtocolFamily:
    """Each part is given as ``"package.module:Name"``, and is imported when first needed."""

    def __init__(
        self,
        scheme: str,
        *,
        client_factory: str,
        server_factory: str,
        driver: str = "plcproto.client.driver:Driver",
        client: str = "plcproto.client.client:Client",
        relay_factory: str | None = None,
        gateway_factory: str | None = None,
        default_model: str,
        default_port: int | None = None,
    ) -> None:
        self.scheme = scheme
        self.default_model = default_model
        self.default_port = default_port
        self._names = (client_factory, server_factory, driver, client)
        self._relay, self._gateway = relay_factory, gateway_factory

    @cached_property
    def client_factory(self) -> Any:
        return resolve_name(self._names[0])

    @cached_property
    def server_factory(self) -> Any:
        return resolve_name(self._names[1])

    @cached_property
    def driver(self) -> Any:
        return resolve_name(self._names[2])

    @cached_property
    def client(self) -> Any:
        return resolve_name(self._names[3])

    @cached_property
    def relay_factory(self) -> Any:
        return self._relay and resolve_name(self._relay)

    @cached_property
    def gateway_factory(self) -> Any:
        return self._gateway and resolve_name(self._gateway)
