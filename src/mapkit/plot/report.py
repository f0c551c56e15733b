"""One HTML page that compares a fitted model with its trace. It needs no other file."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from mapkit import __version__, display
from mapkit.distributions.ph import PH
from mapkit.errors import MapkitError
from mapkit.fit.result import Fit
from mapkit.plot.comparison import diagnostics
from mapkit.plot.style import svg_text
from mapkit.processes.map import MAP
from mapkit.traces.trace import Trace

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 50em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.6em; line-height: 1.2 } h2 { font-size: 1.2em; margin-top: 1.8em }
table { border-collapse: collapse; margin: .5em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
.descriptors { overflow-x: auto } .descriptors tr > :first-child { text-align: left }
.remarks { border-left: 4px solid #D55E00; background: #fdf4ee; padding: .6em 1em .6em 2em }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #555; font-size: .9em }
footer { margin-top: 2em }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTION = (
    "The trace against the model: the tail of an interval, the autocorrelation, the dispersion of "
    "counts, and the mean number in a queue with one exponential server. Trust the model at the "
    "loads where its queue follows the replay of the trace."
)
_TRACE_ALONE = (
    "The trace alone, since only a MAP or a PH can be drawn beside it. To compare this model's "
    "queue with the trace's, run mapkit queue with --replay."
)


def report_html(
    name: str, trace: Trace, fitted: Fit[Any], reading: Sequence[str], remarks: Sequence[str]
) -> str:
    """Return the page for the file called `name`, with notes on its `reading` and on the fit."""
    title = escape(f"A model of {name}")
    status = "" if fitted.converged else " The search did not converge."
    summary = (
        f"The method {fitted.method} fitted {fitted.model!r} to {len(trace):,} intervals, which "
        f"span {trace.duration:.6g} units of time.{status}"
    )
    rows = "".join(map(display.html_row, fitted._rows()))
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="mapkit report">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p>{escape(summary)}</p>
{_items(remarks, "remarks")}
<h2>Does it behave like the trace?</h2>
{_figure(trace, fitted.model)}
<h2>What the method aimed at</h2>
<div class="descriptors"><table>
{display.html_row(["descriptor", "trace", "model"], "th")}{rows}
</table></div>
<h2>The model</h2>
{fitted.model._repr_html_()}
<h2>How the file was read</h2>
{_items(reading, "reading")}
<footer>Made by mapkit {__version__}.</footer>
</body>
</html>
"""
    # A file's name may hold bytes that are not text.
    return page.encode(errors="replace").decode()


def _items(texts: Iterable[str], kind: str) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _figure(trace: Trace, model: Any) -> str:
    comparable = isinstance(model, MAP | PH)
    try:
        figure = diagnostics(trace, model if comparable else None)
    except MapkitError as error:
        return f"<p>The comparison could not be drawn. {escape(str(error))}</p>"
    image = base64.b64encode(svg_text(figure).encode()).decode()
    caption = _CAPTION if comparable else _TRACE_ALONE
    return (
        f'<figure><img alt="The tail, autocorrelation, dispersion and queue length" '
        f'src="data:image/svg+xml;base64,{image}"><figcaption>{caption}</figcaption></figure>'
    )
