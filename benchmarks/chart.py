"""The servers' rates as an SVG bar chart."""

from collections.abc import Mapping
from html import escape

_LABELS, _BARS, _ROW = 190, 440, 20


def chart(works: Mapping[str, Mapping[str, float]]) -> str:
    """A group of bars for each work, all on one scale."""
    highest = max(rate for rates in works.values() for rate in rates.values())
    parts, y = [], 0
    for work, rates in works.items():
        y += _ROW + 10
        parts.append(
            f'<text x="10" y="{y}" font-weight="bold">{escape(work)}, reads a second</text>'
        )
        for name, rate in rates.items():
            y += _ROW
            width = round(rate / highest * _BARS)
            colour = "#1f6feb" if name == "plcproto" else "#b6bec7"
            parts += [
                f'<text x="{_LABELS - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{_LABELS}" y="{y - 12}" width="{width}" height="15" fill="{colour}"/>',
                f'<text x="{_LABELS + width + 6}" y="{y}">{rate:,.0f}</text>',
            ]
    size = f'width="{_LABELS + _BARS + 80}" height="{y + _ROW}"'
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    )
    return "\n".join([opening, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])
