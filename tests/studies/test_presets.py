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
