"""Plots of distributions, with matplotlib."""

from typing import Any

from symq._numpy import numpy
from symq.distributions.count import CountDistribution
from symq.distributions.parameters import positive
from symq.errors import InvalidModelError, SymqError
from symq.transforms.curves import to_float
from symq.transforms.variables import S, Z

_POINTS = 201
_MOST_BARS = 60


def plot(law: Any, what: str | None, upto: Any, log: bool, ax: Any, style: dict[str, Any]) -> Any:
    """See `Distribution.plot`."""
    try:
        from matplotlib import pyplot, ticker
    except ImportError:
        raise SymqError("plot() needs matplotlib; run: pip install matplotlib") from None
    counts = isinstance(law, CountDistribution)
    law._require_numbers(law._transform, Z if counts else S)
    x, letter = "n" if counts else "t", law._symbol
    labels = {"pmf": rf"$P({letter} = n)$"} if counts else {"pdf": rf"density $f_{{{letter}}}(t)$"}
    labels |= {"cdf": rf"$P({letter} \leq {x})$", "sf": rf"$P({letter} > {x})$"}
    if what is None:
        what = "sf" if log else "cdf" if not counts and law._only_atoms else next(iter(labels))
    if what not in labels:
        raise InvalidModelError(f"what is {what!r}; give one of {', '.join(map(repr, labels))}")
    end = _right_end(law, counts, log) if upto is None else to_float(positive("upto", upto))
    points = numpy.unique(numpy.linspace(0, end, _POINTS).round()) if counts else numpy.linspace(0, end, _POINTS)
    heights = getattr(law, what)(points)
    heights[~numpy.isfinite(heights) | (log & (heights == 0))] = numpy.nan
    if ax is None:
        ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")[1]
    if counts:
        style = ({"marker": "o", "markersize": 4, "linestyle": ""} if len(points) <= _MOST_BARS else {}) | style
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    (line,) = ax.plot(points, heights, **style)
    if what == "pmf" and not log and len(points) <= _MOST_BARS:
        ax.vlines(points, 0, heights, color=line.get_color(), linewidth=1)
    if what == "pdf" and (atom := to_float(law.mass_at(0))) > 0:
        row = 0.93 - 0.09 * len(ax.texts)
        ax.text(
            0.98, row, rf"$P({letter} = 0) = {atom:.4g}$", ha="right", color=line.get_color(), transform=ax.transAxes
        )
    ax.set(xlabel="number of customers $n$" if counts else "time $t$", ylabel=labels[what])
    if log:
        ax.set_yscale("log")
    else:
        line.sticky_edges.y.append(0)
        ax.update_datalim([(0, 0)])
        ax.autoscale_view()
    ax.grid(visible=True, alpha=0.25)
    if "label" in style:
        ax.legend()
    return ax


def _right_end(law: Any, counts: bool, log: bool) -> float:
    """Where all but a sliver of the mass above 0 has been shown."""
    high = to_float(law._support[1])
    if high < numpy.inf:
        return high if counts else 1.1 * high or 1.0
    mean, busy = to_float(law.mean()), to_float(law.sf(0))
    end = mean / busy if 0 < mean < numpy.inf else 1.0
    for _ in range(14 if log else 8):
        if law.sf([end])[0] < busy * (1e-9 if log else 0.01):
            break
        end *= 1.4
    return max(end, 5.0) if counts else end
