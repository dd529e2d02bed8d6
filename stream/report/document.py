"""The report as one file: text, style, data and scripts."""

import re
from collections.abc import Sequence
from itertools import starmap
from pathlib import Path

import msgspec

from ..outputs import web
from . import many_nights, one_night
from .chart_data import chart_data
from .markup import Html, counted, join, minutes, note, section, tag
from .night_data import NightData

DOCTYPE = "<!doctype html>"

_ASSETS = Path(__file__).parent / "assets"
_SHARED_SCRIPTS = [web.ASSETS / name for name in ("charts.js", "spectrum.js", "night_chart.js")]
# The policy keeps the promise that opening a report sends nothing anywhere.
_HEAD = Html(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">"
)


def document(nights: Sequence[NightData], groups: Sequence[str]) -> str:
    if len(nights) == 1:
        title, subtitle = nights[0].name, one_night.when(nights[0])
        body = one_night.sections(nights[0], 0)
    else:
        title, subtitle = counted(len(nights), "night"), _dates(nights)
        body = join([many_nights.sections(nights, groups), _each_night(nights)])
    data = {
        "nights": [chart_data(night) for night in nights],
        "groups": groups,
    }
    page = tag(
        "html",
        tag(
            "head",
            _HEAD,
            tag("title", f"{title} · Somnobeat"),
            tag("style", _inline(_ASSETS / "report.css")),
        ),
        tag(
            "body",
            tag("header", tag("p", "Somnobeat sleep report"), tag("h1", title), tag("p", subtitle)),
            tag("noscript", tag("p", "Open this file in a browser for charts.", class_="caution")),
            tag("main", body),
            tag("script", _json(data), id="data", type="application/json"),
            tag("script", _inline(web.plotly_js())),
            tag("script", _one_module(*_SHARED_SCRIPTS, _ASSETS / "report.js"), type="module"),
        ),
        lang="en",
    )
    return f"{DOCTYPE}\n{page}\n"


def _dates(nights: Sequence[NightData]) -> str:
    dates = [many_nights.date_label(night) for night in nights]
    return " to ".join(dict.fromkeys([dates[0], dates[-1]])) if all(dates) else "In the order given"


def _each_night(nights: Sequence[NightData]) -> Html:
    def folded(index: int, night: NightData) -> Html:
        asleep = f"{minutes(night.figures['total_sleep_min'])} asleep"
        summary = tag("summary", f"{index + 1}. {night.name} ", tag("small", asleep))
        inside = (note(one_night.when(night)), one_night.sections(night, index))
        return tag("details", summary, *inside, id=f"night-{index + 1}")

    return section("Each night in full", *starmap(folded, enumerate(nights)))


def _inline(path: Path) -> Html:
    return Html(path.read_text(encoding="utf-8"))


def _one_module(*paths: Path) -> Html:
    """Joined, the scripts see each other's names, and a single file has nothing to import from."""
    return Html(re.sub(r"^import .*\n", "", "\n".join(map(_inline, paths)), flags=re.MULTILINE))


def _json(data: object) -> Html:
    """Without `<`, no name can end the script element."""
    return Html(msgspec.json.encode(data).decode().replace("<", "\\u003c"))
