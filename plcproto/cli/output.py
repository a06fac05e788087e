"""Text from a file or a PLC, made fit for a terminal."""

import sys


def printable(text: str) -> str:
    """`text` with escapes for control characters and for what the terminal cannot encode."""
    encoding = sys.stdout.encoding or "ascii"
    shown = (c if c.isprintable() or c == "\u3000" else repr(c)[1:-1] for c in text)
    return "".join(shown).encode(encoding, "backslashreplace").decode(encoding)
