import math

import numpy as np
import pytest
from pytest import approx

from sitscape.population import NoAnswerError, TwoStage

LARVAL = {
    2.5: (0.225148, 0.387426, 0.387426),
    4: (0.333333, 0.333333, 0.333333),
    10: (0.519494, 0.240253, 0.240253),
    100: (0.818182, 0.0909091, 0.0909091),
}
RATIOS = {
    "fertility": LARVAL,
    "maturation": {
        2.5: (0.273627, 0.404567, 0.765906),
        4: (0.505384, 0.377161, 1.08189),
        10: (1.40254, 0.350393, 2.39895),
        100: (14.7403, 0.335004, 22.3899),
    },
    "larval": LARVAL,
    "adult": {
        2.5: (0.109451, 0.341447, 0.450898),
        4: (0.126346, 0.320310, 0.446656),
        10: (0.140254, 0.304497, 0.444751),
        100: (0.147403, 0.297044, 0.444447),
    },
}
ROWS = [(1, 1, 0.1), (10, 1, 1), (10, 1, 4), (10, 4, 1), (10, 40, 0.1)]
ROWS += [(100, 1, 1), (100, 5, 5), (100, 40, 1), (100, 1, 40)]


@pytest.mark.parametrize("place", RATIOS)
@pytest.mark.parametrize(("a", "q", "s"), ROWS)
def test_breakpoint_ratios_to_six_figures(a, q, s, place):
    strength = dict(zip(RATIOS, (a, 1, q, s), strict=True))[place] / 1000
    model = TwoStage(a, 1, q, s, **{f"{place}_crowding": strength})
    (natural,), point = model.steady_states(), model.breakpoint()
    found = np.array([point.release, point.larvae, point.adults])
    found /= [natural.larvae, natural.larvae, natural.adults]
    assert tuple(float(f"{x:.6g}") for x in found) == RATIOS[place][round(a / q / s, 6)]


@pytest.mark.parametrize("seed", range(8))
def test_the_papers_closed_forms_at_any_size(seed):
    rng = np.random.default_rng(seed)
    c, s, gain = rng.uniform(0.02, 0.3), rng.uniform(0.02, 0.3), rng.uniform(1.2, 50)
    q, strength = c * rng.uniform(1, 4), 10 ** rng.uniform(-8, 0)
    a = gain * q * s / c
    gap = (math.sqrt(a * c) - math.sqrt(q * s)) ** 2
    fertility = TwoStage(a, c, q, s, fertility_crowding=strength)
    assert fertility.breakpoint().release == approx(s * gap / (strength * c), rel=1e-9)
    larval = TwoStage(a, c, q, s, larval_crowding=strength)
    assert larval.breakpoint().release == approx(c * gap / (strength * s), rel=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_any_mix_agrees_with_integration_from_one_insect_to_a_hundred_million(seed):
    rng = np.random.default_rng(seed)
    rates = np.array([rng.uniform(1, 4), 0.1, rng.uniform(0.1, 0.3), rng.uniform(0.05, 0.15)])
    crowding = rates * rng.uniform(0.1, 1, 4) / 10.0**seed
    model = TwoStage(
        *rates, *crowding, competitiveness=rng.uniform(0.3, 1), residual_fertility=0.01
    )
    natural, release = model.steady_states()[-1], model.breakpoint().release
    lower, upper = model.steady_states(0.99 * release)
    assert (lower.stable, upper.stable, natural.stable) == (False, True, True)
    held = model.trajectory(natural.larvae, natural.adults, 0.99 * release, 30_000)
    assert (held.larvae[-1], held.adults[-1]) == approx((upper.larvae, upper.adults), rel=1e-6)
    assert held.sterile[-1] == approx(upper.sterile, rel=1e-6)
    lost = model.trajectory(natural.larvae, natural.adults, 1.01 * release, 30_000)
    assert lost.adults[-1] < 1e-9 * natural.adults
    assert model.steady_states(1.000001 * release) == []
    assert len(model.steady_states(0.999999 * release)) == 2


def test_the_jacobian_without_sterile_insects_is_the_papers():
    model = TwoStage(10, 1, 2, 0.5, 0.01, 0.002, 0.003, 0.004)
    assert model.jacobian(100, 50, 0)[:2, :2] == approx(np.array([[-2.6, 9], [0.6, -0.9]]))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (TwoStage(10, 1, 1, 1), "no density dependence"),
        (TwoStage(0.5, 1, 1, 1, 0.01), "declines unaided"),
        (TwoStage(10, 1, 1, 1, 0.01, residual_fertility=0.2), "under 0.1"),
    ],
)
def test_no_breakpoint_is_said_in_words(model, words):
    with pytest.raises(NoAnswerError, match=words):
        model.breakpoint()
