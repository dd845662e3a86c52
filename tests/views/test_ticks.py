import pickle

import pytest
from matplotlib.figure import Figure

from fitgrowth.views.figures.ticks import set_ticks


@pytest.mark.parametrize(
    ("scale", "limits", "labels", "offset"),
    [
        ("log", (0.8, 12), ["1", "2", "5", "10"], ""),
        ("log", (0.05, 200), ["0.1", "1", "10", "100"], ""),
        ("log", (1.5e-6, 1.2e-5), ["2×10⁻⁶", "5×10⁻⁶", "10⁻⁵"], ""),
        ("linear", (0, 4e6), ["0", "1", "2", "3", "4"], "×10⁶"),
        ("linear", (0, 4e-5), ["0", "1", "2", "3", "4"], "×10⁻⁵"),
        ("linear", (2000, 2004), ["2000", "2001", "2002", "2003", "2004"], ""),
    ],
)
def test_labels_are_plain_text(scale, limits, labels, offset):
    ax = Figure().add_subplot(xscale=scale, xlim=limits)
    set_ticks(ax.xaxis)
    ax = pickle.loads(pickle.dumps(ax))
    ax.figure.draw_without_rendering()
    shown = [t for t in ax.get_xticklabels() if limits[0] <= t.get_position()[0] <= limits[1]]
    assert [text.get_text() for text in shown] == labels
    assert ax.xaxis.get_offset_text().get_text() == offset
