import numpy as np
import pytest
from pytest import approx

from sitscape.population import AgeStructured, InputError, NoAnswerError, ReleaseSchedule

FLY = {
    "juvenile_days": 15,
    "juvenile_survival": 0.5,
    "preoviposition_days": 4,
    "fertility": 4,
    "daily_survival": 0.9,
    "female_lifespan": 40,
    "male_lifespan": 40,
}


def fly(**changes):
    return AgeStructured.from_constants(**FLY | changes)


def test_a_fly_with_constant_survival():
    assert fly().daily_growth == approx(1.10313, abs=5e-6)
    assert fly().overflooding_ratio() == approx(11.8264, abs=5e-5)
    assert fly().required_release(1) == approx(7.14274, abs=5e-6)


def test_the_medfly_with_exponential_survival():
    medfly = fly(
        juvenile_days=19,
        juvenile_survival=0.69,
        preoviposition_days=8,
        fertility=6.61,
        daily_survival=0.701 ** (1 / 8),
        female_lifespan=78,
        male_lifespan=70,
    )
    assert medfly.daily_growth == approx(1.11715, abs=5e-6)
    assert medfly.release_ratio() == approx(3.15173, abs=5e-6)
    assert medfly.required_release(27.18) == approx(1672.54, abs=5e-3)


def with_sums(juvenile_survival, fertility, to_mating, laying):
    """A life history with the sums that the papers state, whose steriles live as wild males do."""
    females = np.append(1, to_mating * laying)
    eggs = np.append(0, np.full(laying.size, fertility))
    return AgeStructured(19, juvenile_survival, 1, eggs, females, laying, laying)


def test_the_laboratory_medfly_and_the_oriental_fruit_fly():
    medfly = with_sums(0.69, 7.78, 0.971, np.append(np.ones(41), 0.55))
    assert medfly.overflooding_ratio() == approx(215.58, abs=5e-3)
    assert medfly.critical_release(15.61) == approx(18_065, abs=0.5)
    oriental = with_sums(0.63, 8.76, 0.81, 0.97 ** np.arange(1000))
    assert oriental.critical_release(1) == approx(817, abs=0.5)


def class_by_class(model, wild_males, release, plan, days):
    """The appendix's equations as written, moving every age class each day."""
    wait = model.preoviposition_days
    female, male, sterile = (
        curve[1:] / curve[:-1]
        for curve in (
            model.female_survivorship,
            model.male_survivorship,
            model.sterile_survivorship,
        )
    )
    sizes = (model.juvenile_days, female.size + 1, male.size + 1)
    (young, females, males), steriles = map(np.ones, sizes), np.zeros(sterile.size + 1)
    totals = []
    for day in range(-3000, days + 1):
        rivals = model.competitiveness * steriles.sum()
        share = (males.sum() + model.residual_fertility * rivals) / (males.sum() + rivals)
        emerging = model.juvenile_survival * young[-1]
        young = np.append(model.fertility @ females, young[:-1])
        females = np.append(emerging, female * females[:-1])
        females[wait] *= share
        males = np.append(emerging, male * males[:-1])
        steriles = np.append(0, sterile * steriles[:-1])
        if day <= 0:
            young, females, males = (x * wild_males / males.sum() for x in (young, females, males))
        if day in plan.spray_days:
            females, males, steriles = (
                x * (1 - plan.spray_kill) for x in (females, males, steriles)
            )
        if day >= plan.start and (day - plan.start) % plan.interval == 0:
            steriles[0] = release * (plan.first_factor if day == plan.start else 1)
        totals.append((males.sum(), females[wait:].sum(), steriles.sum()))
    return np.array(totals[3000:]).T


@pytest.mark.parametrize("seed", range(5))
def test_any_life_table_and_plan_agree_with_moving_every_class(seed):
    rng = np.random.default_rng(seed)
    wait, curves = (
        int(rng.integers(1, 9)),
        [rng.uniform(0.88, 1, n).cumprod() for n in (35, 28, 20)],
    )
    eggs = rng.uniform(1, 6, 35) * (np.arange(35) >= wait)
    model = AgeStructured(int(rng.integers(3, 20)), 0.5, wait, eggs, *curves, 0.6, 0.005)
    plan = ReleaseSchedule(int(rng.integers(1, 9)), 3, int(rng.integers(1, 9)), (1, 6, 30), 0.7)
    wild = 10 ** (2 * seed)
    needed = model.required_release(wild, plan)
    course = model.simulate(wild, needed, plan, 200)
    found = np.array([course.wild_males, course.fertile_females, course.sterile_males])
    assert found == approx(class_by_class(model, wild, needed, plan, 200), rel=1e-8)
    level = needed / model.release_ratio(plan.interval)
    assert model.simulate(wild, 1.0001 * needed, plan, 2000).wild_males[-1] < 1e-3 * level
    assert model.simulate(wild, 0.9999 * needed, plan, 2000).wild_males[-1] > 1e3 * level


@pytest.mark.parametrize("interval", [1, 7, 14])
def test_the_required_release_levels_off_at_the_critical_ratio(interval):
    model, plan = fly(sterile_daily_survival=0.8), ReleaseSchedule(interval)
    needed = model.required_release(1, plan)
    course = model.simulate(1, needed, plan, 293)
    wild, sterile = course.wild_males[-14:].mean(), course.sterile_males[-14:].mean()
    assert needed / wild == approx(model.release_ratio(interval), rel=1e-3)
    assert sterile / wild == approx(model.overflooding_ratio(interval), rel=1e-3)


def test_a_population_that_barely_grows_is_still_divided_sharply():
    model = fly(fertility=4 * 1.03 / 12.8264)
    needed = model.required_release(1)
    for factor, sign in ((1.001, -1), (0.999, 1)):
        males = model.simulate(1, factor * needed, days=10_000).wild_males
        assert np.sign(males[-1] - males[1000]) == sign


def test_a_larger_first_release_and_sprays_lower_the_rate():
    plans = [
        ReleaseSchedule(),
        ReleaseSchedule(first_factor=10),
        ReleaseSchedule(1, 10, 1, (1, 5, 9), 0.9),
    ]
    plain, primed, sprayed = (fly().required_release(1, plan) for plan in plans)
    assert plain > primed > sprayed
    assert fly(competitiveness=0.7).required_release(1) == approx(plain / 0.7)


@pytest.mark.parametrize(
    ("model", "plan", "words"),
    [
        (fly(fertility=0.1), ReleaseSchedule(), "declines unaided"),
        (fly(fertility=0), ReleaseSchedule(), "declines unaided"),
        (fly(residual_fertility=0.1), ReleaseSchedule(), "must be under 0.07796"),
        (fly(male_lifespan=3), ReleaseSchedule(interval=14), "Release more often"),
        (fly(), ReleaseSchedule(spray_days=tuple(range(1, 22, 3)), spray_kill=1), "sprays alone"),
    ],
)
def test_no_finite_answer_is_said_in_words(model, plan, words):
    with pytest.raises(NoAnswerError, match=words):
        model.required_release(100, plan)


def test_an_endless_life_is_refused():
    with pytest.raises(InputError, match="needs a lifespan"):
        fly(daily_survival=1, female_lifespan=None)
