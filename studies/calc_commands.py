"""The `calc` commands. This file imports nothing, so that `--help` stays quick."""

CALC_COMMANDS: dict[str, tuple[str, str]] = {}
