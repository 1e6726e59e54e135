import pytest

from sitscape.population import AgeStructured, NoAnswerError, ReleaseSchedule, spray_days


@pytest.mark.parametrize(("young", "wait", "sprays"), [(27, 17, 3), (19, 3, 8), (19, 6, 5)])
def test_the_guidelines_schedules_and_no_shorter_ones_end_an_age_structured_population(
    young, wait, sprays
):
    days = [int(day) + 1 for day in spray_days(young, wait)]
    assert len(days) == sprays
    model = AgeStructured.from_constants(
        juvenile_days=young,
        juvenile_survival=0.7,
        preoviposition_days=wait,
        fertility=1,
        daily_survival=0.9,
    )
    whole, short = (
        model.simulate(100, 0, ReleaseSchedule(spray_days=tuple(used), spray_kill=1)).wild_males[-1]
        for used in (days, days[:-1])
    )
    assert whole == 0 < short


def test_a_lasting_spray_needs_fewer_and_a_long_gap_has_no_answer():
    assert spray_days(19, 3, persistence=7) == [0, 10, 20]
    with pytest.raises(NoAnswerError, match="every 3 days or less"):
        spray_days(19, 3, interval=7)
