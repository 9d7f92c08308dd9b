"""HTML in which every string is text unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape

from ..base.text import printable


class Html(str):
    """Markup, as opposed to text."""


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. `class_` and `aria_label` stand for `class` and `aria-label`."""
    pairs = (f' {key.rstrip("_").replace("_", "-")}="{escape(printable(value))}"' for key, value in attributes.items())
    opening = f"<{name}{''.join(pairs)}>"
    if name in ("meta", "input", "link"):
        return Html(opening)
    inside = "".join(child if isinstance(child, Html) else escape(printable(child)) for child in children)
    return Html(f"{opening}{inside}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], class_: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("table", head, body, class_=class_)


def tile(value: str, label: str) -> Html:
    """A headline figure."""
    return tag("div", tag("strong", value), tag("span", label), class_="tile")
