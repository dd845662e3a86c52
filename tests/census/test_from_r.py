"""What reticulate hands over."""

import numpy as np

import fitgrowth as fg


def test_the_na_of_r_raises_no_warning():
    table = fg.datasets.chenopodium_simulated().table
    signalling = np.array([0x7FF00000000007A2], dtype=np.uint64).view(float)
    sizes = table["size"].to_numpy(copy=True)
    sizes[np.isnan(sizes)] = signalling
    assert fg.read_census(table.assign(size=sizes)).table["size"].equals(table["size"])
