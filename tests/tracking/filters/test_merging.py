import numpy as np
import pytest

from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.light import merge_halves
from napari_pctrack.tracking.filters.live import Filter
from napari_pctrack.tracking.state.assumptions import first_model


@pytest.mark.parametrize(
    ("spread", "density", "apart", "heights"),
    [
        pytest.param(1.0, 1e-3, 0, [19], id="one, if spots differ and are sparse"),
        pytest.param(1.0, 2e-2, 0, [10, 9], id="two, in a crowd"),
        pytest.param(0.1, 1e-3, 0, [10, 9], id="two, if all spots are alike"),
        pytest.param(1.0, 1e-3, 3, [10, 9], id="two, if they were seen apart"),
    ],
)
def test_two_filters_of_the_usual_height_on_one_place_are(spread, density, apart, heights):
    model, spots = first_model((100, 100), 1.3, Settings()), Filter.zeros(2)
    model.brightness, model.brightness_spread, model.density, model.flicker = 10, spread, density, 0.05
    spots["position"][:, 0], spots["level"], spots["height"] = (50, 51), (10, 9), (10, 9)
    spots["presence"], spots["evidence"], spots["apart"] = 1, 50, apart
    merge_halves(spots, np.array([[0, 1], [1, 0]]), model)
    assert spots["height"][spots["presence"] > 0].tolist() == heights
