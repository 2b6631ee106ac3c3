"""Templates, and the words and colours that they use."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from errtrace.model.kinds import FailureClass, Verdict
from errtrace.model.palette import CLASS_COLOURS
from errtrace.reports import details, formatting, groups, response, sentence
from errtrace.reports.terminal.listing import Row
from errtrace.sources.period import moment
from errtrace.viewer import charts, links, waterfall
from errtrace.viewer.filters import PERIODS

_VERDICTS: dict[str | None, str] = {
    Verdict.NEVER: "Do not retry",
    Verdict.REAUTHENTICATE: "Reauthenticate, then retry",
    Verdict.AFTER_DELAY: "Retry after a wait",
    Verdict.BACKOFF: "Retry with backoff",
    Verdict.ONCE: "Retry once",
    Verdict.VERIFY_FIRST: "Verify first",
    None: "No advice recorded",
}

#: The content security policy forbids inline styles, so each class's colour is a rule.
PALETTE_CSS = "".join(f".c-{name} {{ --c: {colour}; }}\n" for name, colour in CLASS_COLOURS.items())


def _inert(value: Any) -> Any:
    """Escaping stops markup, but not a bidi override that makes one value read as another."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return "" if value is None else value
    return "\n".join(formatting.printable_lines(formatting.shorten(value, 20_000)))


def _percent(part: int, whole: int) -> str:
    """Never rounded to none or to all, which would be a different answer."""
    value = 100 * part / whole if whole else 0
    if 0 < value < 0.1 or 99.9 < value < 100:
        return "<0.1%" if value < 1 else ">99.9%"
    return f"{round(value, 1):g}%"


templates = Environment(
    loader=PackageLoader("errtrace.viewer"),
    autoescape=True,
    finalize=_inert,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.globals.update(
    details=details, response=response, sentence=sentence, links=links, waterfall=waterfall.draw
)
templates.globals.update(groups=groups, bars=charts.bars, periods=PERIODS, failed_row=Row.failed)
templates.filters.update(
    duration=formatting.duration,
    share=formatting.share,
    plural=formatting.plural,
    shorten=formatting.shorten,
    timestamp=formatting.timestamp,
    moment=moment,
    percent=_percent,
    count="{:,}".format,
    at="{:.3f}%".format,
    label=lambda name: formatting.shorten(name, 24).replace("_", " ").capitalize(),
    colour=lambda name: f"c-{name}" if name in CLASS_COLOURS else f"c-{FailureClass.CANCELLED}",
    verdict=lambda name: _VERDICTS.get(name, name),
)
