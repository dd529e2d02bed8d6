"""HTML in which a plain string is always text, and the report's ways of writing numbers."""

from collections.abc import Iterable, Sequence
from html import escape
from math import isfinite

from .statistics import Estimate

MISSING = "\N{EN DASH}"


class Html(str):
    """Markup that is already safe."""


def join(children: Iterable[str]) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """`class_="a"` gives `class="a"`, and `data_chart` gives `data-chart`."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children)


def columns(left: Iterable[Html], right: Iterable[Html]) -> Html:
    return tag("div", tag("div", *left), tag("div", *right), class_="columns")


def note(*children: str) -> Html:
    return tag("p", *children, class_="note")


def chart(kind: str, description: str, **which: int | str) -> Html:
    """A place that report.js draws in."""
    data = {f"data_{key}": str(value) for key, value in which.items()}
    return tag("div", class_="chart", data_chart=kind, role="img", aria_label=description, **data)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """The first cell of each row is its heading."""
    header = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in head)))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    return tag("div", tag("table", header, tag("tbody", *body)), class_="scroll")


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    if value is None or not isfinite(value):
        return MISSING
    return f"{value:z.{digits}f} {unit}".strip()


def minutes(value: float | None) -> str:
    if value is None:
        return MISSING
    hours, rest = divmod(int(value + 0.5), 60)
    return f"{hours} h {rest:02} min" if hours else f"{round(value, 1):g} min"


def plus_minus(estimate: Estimate, digits: int) -> Html:
    mean = number(estimate.mean, digits)
    if not isfinite(estimate.spread):
        return join([mean])
    return join([mean, " ", tag("small", f"± {number(estimate.spread, digits)}")])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
