"""``SCHEME[+udp]://HOST:PORT?option=value``. No error repeats a URL: it may hold a password."""

from collections.abc import Mapping
from urllib.parse import unquote, urlsplit

from attrs import field, frozen

from plcproto.errors import OptionError


@frozen
class URL:
    scheme: str
    udp: bool
    host: str
    port: int | None
    options: Mapping[str, str] = field(repr=False)

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port is None else f"{host}:{self.port}"

    def __str__(self) -> str:
        """The URL without its options, which makes it fit for logs."""
        return f"{self.scheme}{'+udp' if self.udp else ''}://{self.address}"


def parse_url(text: str) -> URL:
    if not isinstance(text, str) or "://" not in text:
        raise OptionError("A URL begins with its protocol, as in slmp://127.0.0.1:5010.")
    try:
        parts = urlsplit(text.strip(), allow_fragments=False)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise OptionError("The URL's HOST:PORT is not valid, as 127.0.0.1:5010 is.") from None
    scheme, _, transport = parts.scheme.partition("+")
    if transport not in ("", "tcp", "udp"):
        raise OptionError(f"Unknown transport {transport!r}; the transports are tcp and udp.")
    if parts.path.strip("/") or "@" in parts.netloc:
        raise OptionError("This URL takes only HOST:PORT, and then options after a '?'.")
    options: dict[str, str] = {}
    for pair in filter(None, parts.query.split("&")):
        name, _, value = pair.partition("=")
        name = unquote(name).lower()
        if name in options:
            raise OptionError(f"The option {name!r} is given twice.")
        options[name] = unquote(value)
    return URL(scheme, transport == "udp", host, port, options)
