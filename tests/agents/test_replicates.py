import gc
import weakref
from functools import partial

import pandas as pd
import pytest
import shapely
from scipy import stats

from sitscape.agents import Arena, Founders, Insect, InsectModel, Walk, run_replicates
from sitscape.population import SitscapeWarning
from sitscape.spatial import Grid, TrapNetwork

DYING = partial(InsectModel, Insect(daily_survival=0.7), founders=Founders(6, where=(0, 0)), days=6)


def test_the_chance_of_eradication_is_that_of_independent_deaths():
    runs = run_replicates(DYING, 300)
    low, high = runs.eradication_interval
    assert low < (1 - 0.7**6) ** 6 < high
    exact = stats.binomtest(runs.outcomes.eradicated.sum(), 300).proportion_ci()
    assert (low, high) == pytest.approx(exact)
    first_empty = runs.census.query("alive == 0").groupby("replicate").day.min()
    assert runs.outcomes.eradication_day.dropna().tolist() == first_empty.tolist()


def test_the_order_in_which_runs_finish_changes_nothing():
    def backwards(function, items):
        return [(index, function(item)) for index, item in enumerate(items)][::-1]

    arena = Arena(area=shapely.box(0, 0, 99, 99), traps=TrapNetwork([(50, 50)], attraction_range=9))
    make = partial(InsectModel, Insect(walk=Walk(5)), arena=arena, founders=Founders(99), days=4)
    grid = Grid(0, 0, 33, 3, 3)
    one, other = (
        run_replicates(make, 35, grid=grid),
        run_replicates(make, 35, grid=grid, runner=backwards),
    )
    for name in ("census", "catches", "outcomes"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    mean = one.mean_census()
    assert one.catches["catch"].sum() == pytest.approx(mean.trapped.iloc[-1])
    assert one.density["wild_mean"].values.sum() * 33**2 == pytest.approx(mean.alive.mean())
    assert one.density["wild_last_day"].values.sum() * 33**2 == pytest.approx(mean.alive.iloc[-1])


def test_means_stop_when_the_first_run_reaches_the_cap():
    insect = Insect(search_radius=9, offspring=6, development_days=2, daily_survival=0.7)
    make = partial(
        InsectModel, insect, founders=Founders(4, where=(0, 0)), max_insects=300, days=60
    )
    with pytest.warns(SitscapeWarning, match="cap"):
        runs = run_replicates(make, 20)
    assert 0 < runs.eradication_probability == 1 - runs.outcomes.capped.mean() < 1
    assert runs.mean_census().day.max() == runs.outcomes.days.min() < 60


def test_finished_models_are_freed():
    made = []

    def make(**arguments):
        made.append(weakref.ref(model := DYING(**arguments)))
        return model

    run_replicates(make, 2)
    gc.collect()
    assert [model() for model in made] == [None] * 3
