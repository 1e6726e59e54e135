"""The `calc` commands. This file imports nothing, so that `--help` stays quick."""

CALC_COMMANDS: dict[str, tuple[str, str]] = {
    "sampling": ("calc_sampling:sampling", "A mean from a simple, stratified or cluster sample."),
    "aggregation": ("calc_sampling:clumping", "Whether counts are clumped, random or even."),
    "lincoln": ("calc_recapture:lincoln", "Population size from one recapture."),
    "hypergeometric": ("calc_recapture:hypergeometric", "Population size from several."),
    "jolly-seber": ("calc_recapture:jolly_seber", "Size, survival and recruits through time."),
    "calibration": ("calc_monitoring:calibration", "Turn a relative index into a population."),
    "trap-index": ("calc_monitoring:trap_index", "Flies per trap per day from trap records."),
    "sterile-ratio": ("calc_monitoring:ratio", "The sterile:wild ratio from marks or sexes."),
    "degree-days": ("calc_development:degree_days", "The date on which three generations end."),
    "development": ("calc_development:curve", "A stage's length from a curve of temperature."),
    "life-table": ("calc_demography:life_table", "Growth and generation time from a cohort."),
    "leslie": ("calc_demography:leslie", "Project age classes with a Leslie matrix."),
    "competitiveness": ("calc_control:competitiveness", "How well sterile males compete."),
    "residual-fertility": ("calc_control:residual_fertility", "How sterile they are."),
    "sprays": ("calc_control:sprays", "How many bait sprays, and when."),
}
