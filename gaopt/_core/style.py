"""The style of all figures. It uses neither pyplot nor persistent Matplotlib settings."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's palette for colour-blind readers, with black in place of yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
GREY = "#6b7280"
_DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>"
_MAX_LABEL_LENGTH = 48
_MAX_DECADE_TICKS = 7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Keep text selectable, and make the output byte-for-byte reproducible.
_SAVE_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gaopt",
    "pdf.fonttype": 42,
    # An SVG repeats this list for every label. Verdana has nearly the same widths.
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
}
_UNDATED_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def use_default_style() -> Iterator[None]:
    """Ignore the user's matplotlibrc, which may send every label through LaTeX."""
    with matplotlib.style.context("default"):
        yield


def create_figure(width: float, height: float, *, automatic_layout: bool = True) -> Figure:
    """Return an empty figure of `width` by `height` inches. `automatic_layout` more than doubles drawing time."""
    figure = Figure(figsize=(width, height), facecolor="white")
    figure.set_layout_engine("constrained" if automatic_layout else "none")
    return figure


def escape_label(text: str) -> str:
    """Return a user's `text` as a single-line label of bounded length that is not parsed as mathtext."""
    if len(text) > _MAX_LABEL_LENGTH:
        text = f"{text[: _MAX_LABEL_LENGTH // 2]}…{text[1 - _MAX_LABEL_LENGTH // 2 :]}"
    return "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")


def measure_label_width(labels: Iterable[str]) -> float:
    """Return the width in inches of the widest of `labels`, at a font size of 9 points."""
    font = FontProperties(size=9)
    with _ignore_missing_glyphs():
        widths = [text_to_path.get_text_width_height_descent(label, font, ismath=False)[0] for label in labels]
    return max(widths, default=0) / 72


def get_line_style(index: int) -> dict[str, Any]:
    """Return the keywords of `Axes.plot` for line number `index`. The first 42 styles are distinct."""
    dash_index, colour_index = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour_index], "linestyle": _DASHES[dash_index % len(_DASHES)], "linewidth": 1.5}


def get_marker_style(index: int) -> dict[str, Any]:
    """Return the keywords of `Axes.plot` for measured series number `index`. Black is reserved for curves."""
    return {
        "marker": _MARKERS[index % len(_MARKERS)],
        "color": COLOURS[index % 6],
        "linestyle": "",
        "markersize": 4,
    }


def style_axes(axes: Axes) -> None:
    """Give `axes` a light grid and small tick labels, and hide its top and right spines."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e5e7eb", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)


def set_decade_ticks(axis: Axis) -> None:
    """Label the logarithmic `axis` with powers of ten in Unicode, which draws much faster than mathtext."""
    axis.set_major_locator(LogLocator(numticks=_MAX_DECADE_TICKS))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_format_power_of_ten))


def save_figure(figure: Figure, path: Path | str | IO[bytes], image_format: str | None = None) -> None:
    """Save `figure` as PNG, SVG or PDF. `image_format` is required for a stream; a path has it as its suffix."""
    if image_format is None and isinstance(path, Path | str):
        image_format = Path(path).suffix.removeprefix(".").lower() or "png"
    stream = io.BytesIO()
    with matplotlib.rc_context(_SAVE_SETTINGS), _ignore_missing_glyphs():
        figure.savefig(stream, format=image_format, dpi=130, metadata=_UNDATED_METADATA.get(image_format or ""))
    image = _compact_svg(stream.getvalue()) if image_format == "svg" else stream.getvalue()
    if isinstance(path, Path | str):
        Path(path).write_bytes(image)
    else:
        path.write(image)


@contextmanager
def _ignore_missing_glyphs() -> Iterator[None]:
    """Suppress warnings about characters that the font lacks. SVG viewers supply those glyphs."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _compact_svg(svg: bytes) -> bytes:
    """Truncate the path coordinates of `svg` to two decimals and join their lines, which saves a third of it."""

    def shorten_path(path: re.Match[bytes]) -> bytes:
        return re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).replace(b" \n", b"")

    return re.sub(rb'<path d="[^"]*"', shorten_path, svg)


def _format_power_of_ten(value: float, _position: int) -> str:
    exponent = round(math.log10(value))
    if 0 <= exponent <= 1 or not math.isclose(value, 10.0**exponent):
        return f"{value:g}"
    return "10" + str(exponent).translate(_SUPERSCRIPTS)
