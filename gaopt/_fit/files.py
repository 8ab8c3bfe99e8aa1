"""Output paths and plot files of `gaopt fit` and `gaopt diagram`."""

import io
import os
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from gaopt._core.catalogue import DATA_FILE, PROBLEM_FILE
from gaopt._core.files import (
    check_directory_name,
    check_distinct_paths,
    check_output_directory,
    check_output_file,
    create_staging_directory,
    get_image_format,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The output kind of a saved problem directory, which names its manifest.
PROBLEM_OUTPUT_KIND = "fit"


def check_output_paths(
    out: Path | None,
    tdb: Path | None,
    plot: Path | None,
    *,
    overwrite: bool,
    inputs: Sequence[Path],
    table: Path | None = None,
) -> None:
    """Raise if the problem directory `out`, the database `tdb`, the image `plot` or `table` can not be written."""
    paths = [path for path in (tdb, plot, table) if path is not None]
    if plot is not None:
        get_image_format(plot)
    for path in paths:
        check_output_file(path, overwrite=overwrite, inputs=inputs)
    if out is not None:
        names = (PROBLEM_FILE, DATA_FILE)
        check_directory_name(out)
        check_output_directory(out, PROBLEM_OUTPUT_KIND, names, overwrite=overwrite, inputs=inputs)
        paths += [out, *(out / name for name in names)]
    check_distinct_paths(paths)


def render_figure(figure: "Figure", path: Path) -> bytes:
    """Return `figure` as an image in the format that the suffix of `path` names."""
    from gaopt._core.style import save_figure, use_default_style

    stream = io.BytesIO()
    with use_default_style():
        save_figure(figure, stream, get_image_format(path))
    return stream.getvalue()


def iterate_numbered_paths(path: Path) -> Iterator[Path]:
    """Yield `path`, then the same name with -2, -3 and so on before its suffix."""
    yield path
    for number in count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def write_new_plot(figure: "Figure", default_path: Path) -> Path:
    """Save `figure` under the first numbered variant of `default_path` that replaces no file, and return it."""
    image = render_figure(figure, default_path)
    for path in iterate_numbered_paths(default_path):
        if not os.path.lexists(path):
            with create_staging_directory(path.parent) as staging_directory:
                (staging_directory / path.name).write_bytes(image)
                (staging_directory / path.name).replace(path)
            break
        if path.is_file() and path.read_bytes() == image:
            break
    return path
