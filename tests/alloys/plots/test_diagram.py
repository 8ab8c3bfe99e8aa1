"""The drawn diagram: labels in their fields and clear of each other, and lines of ordering."""

from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Annotation, Text

from gaopt._alloys.plots.diagram import plot_diagram
from tests.alloys.formats.shipped import read_system


@pytest.mark.parametrize(("file", "pair", "dashed"), [("alfe.tdb", "Al,Fe", True), ("cumg.tdb", "Cu,Mg", False)])
def test_labels_identify_their_fields_without_overlap(file, pair, dashed):
    system = read_system(file, pair)
    diagram = system.diagram()
    figure = plot_diagram(diagram)
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    names = [text for text in axes.texts if not text.get_text().endswith(" K")]
    assert {text.get_text().upper() for text in names} == {
        name for field in diagram.fields for name in field.phases
    }
    for text in names:
        if isinstance(text, Annotation):  # Its line ends at the phase.
            x, temperature = text.xy
            near = system.stable_phases(
                [max(x - 0.005, 0), min(x + 0.005, 1)], [[temperature - 15], [temperature + 15]]
            )
            assert any(text.get_text() in phases for phases in near.ravel())
        else:
            assert system.stable_phases(*text.get_position()).item() == (text.get_text().upper(),)
    boxes = [Text.get_window_extent(text).padded(-1) for text in axes.texts]
    assert not any(box.overlaps(other) for box, other in combinations(boxes, 2))
    assert any(line.is_dashed() for line in axes.lines) == dashed


def test_only_one_of_two_equivalent_phases_is_drawn():
    system = read_system("Al-Fe_sundman2009.tdb", "Al,Fe", ["LIQUID", "B2_BCC", "BCC_4SL"])
    with pytest.warns(UserWarning, match="B2_BCC is left out of the diagram: BCC_4SL"):
        diagram = system.diagram(1000, 1100, steps=5)
    assert "B2_BCC" not in {name for field in diagram.fields for name in field.phases}
