import numpy as np
import pytest
import shapely

from sitscape.spatial import Area, TrapNetwork
from sitscape.spatial.diffusion_catches import DiffusionModel
from sitscape.spatial.meats import MeatsModel
from sitscape.spatial.outbreak_origin import REGION_LIKELIHOOD, locate_outbreak
from sitscape.spatial.releases import Releases

AXIS = range(0, 2400, 400)
TRAPS = TrapNetwork([(x, y) for x in AXIS for y in AXIS], attraction_range=15)
SOURCE = Releases((930, 1110), 1500)


@pytest.mark.parametrize("model", [MeatsModel(), DiffusionModel(5000, 0.15, (10, 0))])
def test_expected_catches_lead_back_to_their_source(model):
    catches = model.predict(TRAPS, SOURCE, 20).expected_catch
    catches[catches < 1e-3], catches[0] = 0, np.nan
    found = locate_outbreak(model, TRAPS, catches, days=20, cell_size=15)
    assert found.origin == pytest.approx(SOURCE.xy[0], abs=15)
    assert found.insects == pytest.approx(1500, rel=0.03)
    assert not found.open_ended


def test_region_and_interval_cover_the_truth():
    rng, model = np.random.default_rng(0), MeatsModel()
    expected, area = (
        model.predict(TRAPS, SOURCE).expected_catch,
        Area(shapely.box(400, 500, 1500, 1700)),
    )
    found = [
        locate_outbreak(model, TRAPS, rng.poisson(expected), area=area, cell_size=20)
        for _ in range(100)
    ]
    assert 0.9 <= np.mean([f.interval[0] < 1500 < f.interval[1] for f in found]) <= 0.99
    assert np.mean([f.likelihood.at(SOURCE.xy)[0] > REGION_LIKELIHOOD for f in found]) >= 0.9


def test_zeros_narrow_the_region():
    catches = np.zeros(len(TRAPS))
    catches[14] = 5
    with_zeros = locate_outbreak(MeatsModel(), TRAPS, catches)
    alone = locate_outbreak(MeatsModel(), TRAPS, np.where(catches, catches, np.nan))
    assert with_zeros.region_area < alone.region_area / 10
    assert alone.open_ended


def test_no_catch_bounds_what_could_hide():
    spot = Area(shapely.box(995, 995, 1005, 1005))
    found = locate_outbreak(MeatsModel(), TRAPS, np.zeros(len(TRAPS)), area=spot, cell_size=10)
    assert found.insects is None
    expected = MeatsModel().predict(TRAPS, Releases((1000, 1000), found.interval[1])).total_catch
    assert np.exp(-expected) == pytest.approx(0.05)
