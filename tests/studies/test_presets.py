import pytest
from pydantic import TypeAdapter

from sitscape.population import BEETLE, MOTH
from sitscape.studies.registry import COMMANDS, load_study
from sitscape.studies.species import preset_names, read_species


@pytest.mark.parametrize("name", preset_names())
def test_every_value_has_a_unit_a_source_and_a_flag_that_accepts_it(name):
    fields = [load_study(command).model.model_fields for command in COMMANDS]
    for key, parameter in read_species(name).parameters.items():
        assert parameter.unit
        assert parameter.source
        takers = [flags[key] for flags in fields if key in flags and "species" in flags]
        assert takers, key
        for field in takers:
            TypeAdapter(field.rebuild_annotation()).validate_python(parameter.typed())


@pytest.mark.parametrize(("name", "insect"), [("moth", MOTH), ("beetle", BEETLE)])
def test_the_types_presets_are_the_librarys(name, insect):
    for key, parameter in read_species(name).parameters.items():
        assert parameter.value == getattr(insect, key)


def test_a_survival_for_both_sexes_overrides_a_presets_for_each(cli):
    def needed(*flags):
        return cli("release", "rate", "--species", "tsetse", *flags, "--json").json

    both = needed("--daily-survival", 0.97)
    each = needed("--female-daily-survival", 0.97, "--male-daily-survival", 0.97)
    assert both["required_release"] == each["required_release"]
    assert both["net_reproduction"] == pytest.approx(0.762343 / 9 * 0.97**17 / 0.03, rel=1e-3)


def test_the_moth_does_not_answer_for_another_species(cli):
    assert "--insect" in cli("mating", "threshold", "--species", "tsetse").err
