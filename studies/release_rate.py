"""`release rate`: how many sterile insects bring a population down."""

import math
from typing import Any

from ..population.age_structure import ReleaseSchedule
from ..population.errors import InputError
from ..population.knipling import Knipling
from ..population.two_stage import TwoStage
from .flags import note_unused, require_flags
from .life_histories import adult_survival, life_history
from .population_flags import percent, rows_of, table_file
from .release_rate_figures import numbers_picture, phase_plane
from .release_rate_inputs import FLAGS_READ, ReleaseRateInput
from .result import ReportTable, Result, figure

_MARGIN = 1.25  # of the release needed, for the curves
_TITLE = "Sterile release rate"
_KNIFE_EDGE = "The answer is the dividing line between success and failure: plan to release more."
_MIXED = "Sterile and wild insects mix fully, and mate at random."


def run(inputs: ReleaseRateInput) -> Result:
    hints: dict[Any, object] = {
        "knipling": inputs.growth,
        "two-stage": inputs.larval_recruitment,
        "age-structured": inputs.life_table or inputs.fertility,
    }
    model = inputs.model or next((name for name, hint in hints.items() if hint is not None), None)
    if model is None:
        raise InputError(
            "Give --growth for Knipling's model; --life-table, or --fertility and the rest of a "
            "life history, for the age-structured one; or --larval-recruitment for the two-stage."
        )
    others = [name for name in ReleaseRateInput.model_fields if name not in FLAGS_READ[model]]
    note_unused(inputs, others, f"the model is {model}")
    studies = {"knipling": _knipling, "two-stage": _two_stage, "age-structured": _age_structured}
    return studies[model](inputs)


def _wild_males(inputs: ReleaseRateInput, *absolute: str) -> tuple[float, str]:
    """The number that the answer is for, and its words. `absolute` flags need a real number."""
    if inputs.wild_males:
        return inputs.wild_males, f"against {figure(inputs.wild_males)} wild males"
    for name in absolute:
        if getattr(inputs, name):
            require_flags(inputs, f"--{name}", "wild_males")
    return 1.0, "for each wild male"


def _tried(inputs: ReleaseRateInput, needed: float) -> float:
    return _MARGIN * needed if inputs.released is None else inputs.released


def _verdict(inputs: ReleaseRateInput, needed: float) -> list[str]:
    if inputs.released is None:
        return []
    return [
        f"A release of {figure(inputs.released)} is {'' if inputs.released > needed else 'not '}"
        f"enough: {figure(inputs.released / needed, 3)} times that."
    ]


def _every(interval: float) -> str:
    return "a day" if interval == 1 else f"every {interval:g} days"


def _quality(inputs: ReleaseRateInput) -> str:
    return (
        f"Sterile males have a competitiveness of {inputs.competitiveness:g}, and "
        f"{percent(inputs.residual_fertility)} of them are fertile."
    )


def _knipling(inputs: ReleaseRateInput) -> Result:
    require_flags(inputs, "Knipling's model", "growth")
    if inputs.interval > 1:
        require_flags(inputs, "--interval", "sterile_daily_survival")
    if not inputs.immigrants:
        note_unused(inputs, ["immigrants_mated"], "there are no --immigrants")
    wild, against = _wild_males(inputs, "immigrants", "crowding", "target", "released")
    fields: dict[str, Any] = inputs.model_dump(include=set(Knipling.__dataclass_fields__))
    fields["interval"] = int(inputs.interval)
    model = Knipling(**fields)
    needed = model.critical_release(wild, inputs.target)
    standing = needed * float(model.standing.mean())
    tried = _tried(inputs, needed)
    course = model.trajectory(wild, tried, inputs.generations)
    settled = model.settled(wild, tried) if inputs.immigrants else None
    when = "a generation" if model.sterile_daily_survival is None else _every(inputs.interval)
    goal = "bring the population down" if inputs.immigrants else "eradicate the population"
    goal = f"bring them down to {figure(inputs.target)}" if inputs.target else goal
    answer = [
        f"Release more than {figure(needed)} sterile males {when}, {against}, to {goal}.",
        f"That keeps {figure(standing / wild)} sterile males in the field for each wild male "
        "there is now (the overflooding ratio).",
        *_verdict(inputs, needed),
    ]
    if inputs.immigrants:
        answer.append(
            "Immigrants rule out eradication"
            + (f": releases of {figure(tried)} leave {figure(settled)} males." if settled else ".")
        )
    assumptions = [f"Separate generations that grow {model.growth:g}-fold.", _quality(inputs)]
    if model.clumping or model.peak_to_mean > 1:
        assumptions.append("The wild insects are clumped, and the sterile ones spread evenly.")
    if model.crowding:
        assumptions.append("Sterile males add to the crowding, which eases as numbers fall.")
    if model.sterile_daily_survival is not None:
        assumptions.append(
            f"Sterile males survive a day with chance {model.sterile_daily_survival:g}, and have "
            "built up to their steady number."
        )
    curves = {
        f"With releases of {figure(tried)}": course.wild_males,
        "No control": course.untreated_males,
    }
    return Result(
        _TITLE,
        answer,
        {
            "required_release": needed,
            "release_ratio": needed / wild,
            "overflooding_ratio": standing / wild,
            "model": "knipling",
            "settled_males": settled,
            "final_males": course.wild_males[-1],
        },
        assumptions,
        limits=[_KNIFE_EDGE, _MIXED, "For overlapping generations use the age-structured model."],
        pictures=[numbers_picture("Generation", course.generation, curves, "Wild males", wild)],
        tables=[ReportTable(f"With releases of {figure(tried)}", rows_of(course.columns()))],
        files={"numbers.csv": table_file(course.columns())},
    )


def _two_stage(inputs: ReleaseRateInput) -> Result:
    purpose = "The two-stage model"
    require_flags(inputs, purpose, "larval_recruitment", "maturation_rate", "larval_loss")
    survival = adult_survival(inputs)
    if not survival:
        raise InputError(f"{purpose} needs --death, or a --daily-survival above 0.")
    rates: dict[str, Any] = inputs.model_dump(include=set(TwoStage.__dataclass_fields__))
    rates |= {
        "fertility": inputs.larval_recruitment,
        "maturation": inputs.maturation_rate,
        "death": inputs.death or 0.0 - math.log(survival),
    }
    model = TwoStage(**rates)
    point = model.breakpoint()
    natural = model.steady_states()[-1]
    tried = _tried(inputs, point.release)
    states = model.steady_states(tried)
    course = model.trajectory(natural.larvae, natural.adults, tried, inputs.days)
    answer = [
        f"Release more than {figure(point.release)} sterile adults a day, half of them males, to "
        "eradicate the population (the breakpoint).",
        f"Untreated it holds {figure(natural.larvae)} larvae and {figure(natural.adults)} adults; "
        f"at the breakpoint, {figure(point.larvae)} and {figure(point.adults)}.",
        *_verdict(inputs, point.release),
    ]
    if stable := [state for state in states if state.stable]:
        answer.append(
            f"It would settle at {figure(stable[-1].larvae)} larvae and "
            f"{figure(stable[-1].adults)} adults."
        )
    if point.adults > natural.adults:
        answer.append("Wild adults rise at first, because fewer larvae mature more successfully.")
    rows = [vars(state) for state in states]
    curves = {"Larvae": course.larvae, "Wild adults": course.adults}
    return Result(
        _TITLE,
        answer,
        {
            "required_release": point.release,
            "release_ratio": point.release / natural.adults,
            "overflooding_ratio": point.sterile / point.adults,
            "model": "two-stage",
            "net_reproduction": model.net_reproduction,
            "untreated_larvae": natural.larvae,
            "untreated_adults": natural.adults,
            "breakpoint_larvae": point.larvae,
            "breakpoint_adults": point.adults,
            "steady_states": rows,
        },
        assumptions=[
            "Both sexes are released continuously, and die and crowd as wild adults do.",
            _quality(inputs),
        ],
        limits=[_KNIFE_EDGE, _MIXED, "Stages have rates, not durations, and there is no season."],
        pictures=[
            numbers_picture(
                "Day", course.day, curves, f"Insects, at {figure(tried)} released a day"
            ),
            phase_plane(model, natural, tried, states, course),
        ],
        tables=[ReportTable("Steady states with wild insects", rows)] if rows else [],
        files={"numbers.csv": table_file(course.columns())},
    )


def _age_structured(inputs: ReleaseRateInput) -> Result:
    model, assumptions = life_history(inputs)
    if inputs.spray_days or inputs.spray_kill is not None:
        require_flags(inputs, "Spraying", "spray_days", "spray_kill")
    plan = ReleaseSchedule(
        int(inputs.interval),
        inputs.first_release_factor,
        int(inputs.release_start),
        tuple(int(day) for day in inputs.spray_days or ()),
        inputs.spray_kill or 0.0,
    )
    wild, against = _wild_males(inputs, "released")
    needed = model.required_release(wild, plan)
    ratio, flooding = model.release_ratio(plan.interval), model.overflooding_ratio(plan.interval)
    tried = _tried(inputs, needed)
    course = model.simulate(wild, tried, plan, int(inputs.days))
    provisional = model.critical_release(course.fertile_females[0], plan.interval)
    every = _every(plan.interval)
    answer = [
        f"Release more than {figure(needed)} sterile males {every}, {against}, to stop a "
        f"population that is growing {percent(model.daily_growth - 1)} a day.",
        *_verdict(inputs, needed),
        f"At that rate the wild males level off at {figure(needed / ratio / wild, 3)} times "
        f"today's number, with {figure(flooding)} sterile males for each (the overflooding ratio).",
        f"If the population is already steady, the critical release is {figure(ratio * wild)} "
        f"{every}.",
    ]
    if plan.first_factor != 1:
        assumptions.append(f"The first release is {figure(plan.first_factor * needed)} males.")
    if plan.spray_days:
        assumptions.append(
            f"Sprays on days {', '.join(map(str, plan.spray_days))} each kill "
            f"{percent(plan.spray_kill)} of the adults; releases start on day {plan.start}."
        )
    curves = {
        "Wild males": course.wild_males,
        "Fertile-mated females": course.fertile_females,
        "Sterile males": course.sterile_males,
    }
    label = f"Adults, at {figure(tried)} released {every}"
    return Result(
        _TITLE,
        answer,
        {
            "required_release": needed,
            "release_ratio": ratio,
            "overflooding_ratio": flooding,
            "model": "age-structured",
            "critical_release": ratio * wild,
            "provisional_release": provisional,
            "required_over_provisional": needed / provisional,
            "required_per_wild_male": needed / wild,
            "equilibrium_males": needed / ratio,
            "equilibrium_over_initial_males": needed / ratio / wild,
            "net_reproduction": model.net_reproduction,
            "daily_growth": model.daily_growth,
            "final_males": course.wild_males[-1],
        },
        [*assumptions, _quality(inputs)],
        limits=[
            _KNIFE_EDGE,
            _MIXED,
            "The population starts at its stable age distribution, with no crowding or immigrants.",
            "Life histories from the laboratory overstate growth, and so the release needed.",
        ],
        pictures=[numbers_picture("Day", course.day, curves, label, wild)],
        files={"numbers.csv": table_file(course.columns())},
    )
