"""The look that all figures share, and figures as PNG or as SVG for a page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pdectl.results.files import MARK

BLUE, RED, GREEN, GREY, INK = "#2166ac", "#d6402b", "#2e8b57", "#667085", "#101828"
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#98a2b3",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, "#e09f00", "#7b52ab", GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#eaecf0",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "pdectl",
    "svg.image_inline": True,
    "text.parse_math": True,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A browser has more fonts than matplotlib.
        yield


def chart[**P](draw: Callable[P, Figure]) -> Callable[P, bytes]:
    @wraps(draw)
    def as_png(*args: P.args, **kwargs: P.kwargs) -> bytes:
        with styled():
            file = io.BytesIO()
            draw(*args, **kwargs).savefig(file, format="png", dpi=160, metadata={"Software": MARK})
        return file.getvalue()

    return as_png


def svg(figure: Figure) -> str:
    """An element for HTML, which needs no namespaces. matplotlib escapes all text in it."""
    figure.savefig(file := io.StringIO(), format="svg", transparent=True)
    width, height = 72 * figure.get_size_inches()
    body = file.getvalue().partition("</metadata>")[2]
    body = re.sub(r'<g id="frame_(\d+)_\d+"', r'<g data-frame="\1"', body)
    body = body.replace("image-rendering:crisp-edges;image-rendering:pixelated", "")
    return f'<svg viewBox="0 0 {width:g} {height:g}">' + re.sub(r'<g id="[^"]*"', "<g", body)


def literal(text: object, most: int = 48) -> str:
    """Short enough for a label. matplotlib would take what stands between $ signs for a formula."""
    plain = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (plain if len(plain) <= most else f"{plain[: most - 1]}…").replace("$", r"\$")
