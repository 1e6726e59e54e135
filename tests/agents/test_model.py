import warnings
from concurrent.futures import ThreadPoolExecutor

import mesa
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sitscape.agents import (
    Arena,
    Cohort,
    Founders,
    Immigration,
    Insect,
    InsectModel,
    Release,
    ReleasedStrain,
    Walk,
)
from sitscape.population import MOTH, InputError, SitscapeWarning, simulate_season
from sitscape.spatial import Habitat, Landscape, TrapNetwork

SQUARE = shapely.box(0, 0, 1000, 1000)
BREEDER = {"search_radius": 30, "offspring": 3, "development_days": 3}

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")


def everything(seed, scale=1, edge="absorbing", sex="males", remates=False, **arguments):
    insect = Insect(
        walk=Walk(20, 10, 0.5),
        daily_survival=0.8,
        remates=remates,
        confusion=0.3,
        **BREEDER | {"offspring": 0.5},
    )
    arena = Arena(
        area=SQUARE,
        edge=edge,
        landscape=Landscape(barriers=shapely.box(300, 300, 350, 700)),
        wind=(10, 0),
        traps=TrapNetwork([(200, 200), (700, 600)], attraction_range=60, peak_capture=0.5),
        lures=TrapNetwork([(500, 500)], attraction_range=80),
        trapped_sex=sex,
    )
    model = InsectModel(
        insect,
        arena=arena,
        founders=Founders(300 * scale),
        releases=Release(200 * scale, where=shapely.LineString([(9, 99), (900, 99)]), days=[0, 3]),
        immigration=Immigration(5, mated_share=0.5),
        days=6,
        rng=seed,
        **arguments,
    )
    model.run_model()
    return model


def finished(insect, **arguments):
    model = InsectModel(insect, rng=4, **arguments)
    model.run_model()
    return model


@given(
    st.integers(0, 10**6),
    st.sampled_from(["absorbing", "reflecting", "open"]),
    st.sampled_from(["males", "both"]),
    st.booleans(),
)
def test_every_insect_is_accounted_for_each_day(seed, edge, sex, remates):
    model = everything(seed, edge=edge, sex=sex, remates=remates, record_fates=True)
    census, insects = model.to_dataframe().set_index("day"), model.insects()
    assert (census.entered == census.alive + census.dead + census.trapped + census.left).all()
    assert insects.id.tolist() == list(range(census.entered.iloc[-1]))
    for fate in ("dead", "trapped", "left"):
        daily = np.bincount(insects.day[insects.fate == fate], minlength=7)
        assert daily.cumsum()[1:].tolist() == census[fate].tolist()
    assert model.catches()["catch"].sum() == census.trapped.iloc[-1] > 0
    assert (census.left.iloc[-1] > 0) == (edge == "absorbing")


def test_one_seed_gives_one_result_on_any_threads_and_whatever_is_recorded():
    one, two = everything(7, 300, threads=1), everything(7, 300, threads=2, tracked=5)
    pd.testing.assert_frame_equal(one.insects(), two.insects(), check_exact=True)
    pd.testing.assert_frame_equal(one.catches(), two.catches())
    assert not everything(7).insects().equals(everything(8).insects())


def test_threaded_models_can_run_side_by_side():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: everything(1, 100, threads=2).insects(), range(2))
    assert first.equals(second)


def test_seed_and_rng_are_one_thing():
    model = InsectModel(Insect(), founders=Founders(3, where=(0, 0)), seed=5)
    same = InsectModel(Insect(), founders=Founders(3, where=(0, 0)), rng=np.random.default_rng(5))
    assert model.insects().equals(same.insects())


def test_tracks_end_where_their_insects_are():
    model = finished(
        Insect(walk=Walk(9, 4)), founders=Founders(50, where=(0, 0)), days=3, tracked=4
    )
    tracks = model.tracks()
    assert shapely.get_num_coordinates(tracks.geometry).tolist() == [13] * 4
    ends = shapely.get_coordinates(shapely.get_point(tracks.geometry, -1))
    assert ends.tolist() == model.wild.xy[tracks.id].tolist()


def test_batch_run_gives_the_last_day_of_each_case():
    parameters = {
        "insect": [Insect(daily_survival=0), Insect()],
        "arena": Arena(area=SQUARE),
        "founders": Founders(20),
        "days": 4,
    }
    rows = mesa.batch_run(InsectModel, parameters, display_progress=False)
    assert [(row["day"], row["alive"]) for row in rows] == [(4, 0), (4, 20)]


def test_a_subclass_adds_state_and_a_behaviour():
    class Starving(Cohort):
        columns = Cohort.columns | {"reserve": np.float32(2.5)}

        def survive(self):
            self.reserve -= 1
            self.kill(self.reserve < 0)

    class StarvingModel(InsectModel):
        cohort_class = Starving

    model = StarvingModel(Insect(), releases=Release(5, where=(0, 0), days=[0, 2]), days=5)
    model.run_model()
    assert model.to_dataframe().alive.tolist() == [5, 10, 5, 5, 0]


@pytest.mark.parametrize("spread", [0, 20])
def test_offspring_emerge_where_and_when_they_were_laid(spread):
    nursery = Landscape.from_polygons([(shapely.box(900, -9, 1100, 9), Habitat(birth_factor=2))])
    model = finished(
        Insect(offspring_spread=spread, **BREEDER),
        arena=Arena(landscape=nursery),
        founders=Founders(4000, where=[(0, 0), (1000, 0)]),
        days=4,
        record_fates=True,
    )
    census, young = model.to_dataframe(), model.insects().query("origin == 1")
    assert census.entered.tolist() == [4000] * 3 + [4000 + census.juveniles[0]]
    assert np.bincount(young.x > 500) == pytest.approx([3000, 6000], rel=0.08)
    assert young.y.std() == pytest.approx(spread, rel=0.03)


def test_well_mixed_siblings_do_not_emerge_together():
    moth = Insect(
        daily_survival=0.75, search_radius=50, offspring=10, female_peak_day=50, emergence_spread=4
    )
    arena = Arena(area=shapely.box(0, 0, 1e4, 1e4), well_mixed=True)
    juveniles = (
        finished(moth, arena=arena, founders=Founders(9000), days=300).to_dataframe().juveniles
    )
    exact = simulate_season(juveniles[149], MOTH).next_generation
    assert juveniles[299] == pytest.approx(exact, rel=0.1)


def test_the_sexes_emerge_on_their_own_curves_and_no_adult_outlives_its_season():
    insect = Insect(
        female_peak_day=20, male_peak_day=15, emergence_spread=3, season_days=40, female_share=0.3
    )
    census = finished(insect, founders=Founders(20_000, where=(0, 0)), days=40).to_dataframe()
    on = census.set_index("day")
    assert on.wild_males[[15, 18]].tolist() == pytest.approx([7000, 11_779], rel=0.03)
    assert on.wild_females[[20, 23]].tolist() == pytest.approx([3000, 5048], rel=0.05)
    assert (on.alive[39], on.alive[40]) == (20_000, 0)


def test_adults_mate_only_after_maturation():
    insect = Insect(search_radius=1, maturation_days=2)
    census = finished(insect, founders=Founders(40, where=(0, 0)), days=4).to_dataframe()
    assert (census.fertile_matings > 0).tolist() == [False, False, True, False]


def test_released_insects_have_their_own_survival_and_walk():
    model = finished(
        Insect(daily_survival=0.9),
        founders=Founders(20_000, where=(0, 0)),
        releases=Release(20_000, where=(0, 0)),
        strain=ReleasedStrain(daily_survival=0.7, walk=Walk(5)),
        days=3,
    )
    assert (model.wild.size, model.released.size) == pytest.approx((14_580, 6860), rel=0.03)
    assert not model.wild.x.any()
    assert model.released.x.all()


def test_mated_immigrants_found_a_population_without_males():
    insect = Insect(female_share=1, offspring=2, development_days=500)
    immigration = Immigration(100, where=(0, 0), mated_share=0.25)
    last = finished(insect, immigration=immigration, days=50).to_dataframe().iloc[-1]
    assert last.entered == pytest.approx(5000, rel=0.05)
    assert last.juveniles == pytest.approx(2500, rel=0.12)


def test_an_explosion_stops_at_the_cap():
    insect = Insect(**BREEDER | {"offspring": 20})
    with pytest.warns(SitscapeWarning, match="cap of 5,000 insects"):
        model = finished(insect, founders=Founders(20, where=(0, 0)), max_insects=5000, days=99)
    census = model.to_dataframe()
    assert model.capped and not model.eradicated and model.day < 12
    assert (census.alive + census.juveniles).max() <= 5000


def test_too_many_insects_are_refused_and_not_called_an_explosion():
    with pytest.raises(InputError, match="10,000,000,000 insects would enter"):
        InsectModel(Insect(), releases=Release(1e10, where=(0, 0), days=[9]))
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match="day 2 the rel"):
        finished(Insect(), releases=Release(40, where=(0, 0), days=range(9)), max_insects=100)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"offspring": 2}, "When do the offspring emerge"),
        ({"female_peak_day": 200}, "must lie in the season"),
        ({"female_peak_day": 20, "development_days": 5}, "not both"),
        ({"remates": True, "laying": "once"}, "cannot remate"),
        ({"daily_survival": float("nan")}, "daily_survival"),
    ],
)
def test_an_impossible_insect_is_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        Insect(**wrong)
