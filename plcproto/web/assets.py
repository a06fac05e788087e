"""The monitor's own page, style and scripts."""

from importlib.resources import files
from pathlib import PurePath

from twisted.web.resource import Resource
from twisted.web.static import Data

# Not `mimetypes`, which on Windows takes whatever the registry says.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def add_assets(root: Resource) -> None:
    for file in (files("plcproto.web") / "static").iterdir():
        if kind := _TYPES.get(PurePath(file.name).suffix):
            name = "" if file.name == "index.html" else file.name
            root.putChild(name.encode(), Data(file.read_bytes(), f"{kind}; charset=utf-8"))
