from subot.study.planning.figures import SCENARIOS_OF_FIGURE


def scenario_tables(names, scenarios):
    return [
        f"{RESULTS}/scenarios/{scenario}/{name}.parquet" for scenario in scenarios for name in names
    ]


def main_tables():
    if MAIN_SCENARIO not in SETTINGS.scenarios:
        return []
    return [*rules.fit_collapse.output, *rules.compare_laws.output, *rules.predict_limit.output]


def figure_tables(wildcards):
    """Just the tables that a figure shows, so that asking for it fits no other scenario."""
    name, number = wildcards.figure, wildcards.figure.partition("_")[0]
    if name not in SCENARIOS_OF_FIGURE and not name.startswith("transition_"):
        raise WorkflowError(f"there is no figure {name}")
    if number in ("fig1", "fig2", "fig3"):
        return rules.fit_examples.output
    if number in ("fig10", "fig11"):
        return scenario_tables(SUMMARIES, SETTINGS.scenarios)
    scenarios = SCENARIOS_OF_FIGURE.get(name, [name.removeprefix("transition_")])
    of_main_scenario = {
        "fig5": rules.fit_collapse.output,
        "fig8": [*rules.fit_collapse.output, *rules.compare_laws.output],
        "fig9": rules.predict_limit.output,
    }
    shown = scenario_tables([*SUMMARIES, "scaling"], scenarios)
    return [*shown, *of_main_scenario.get(number, [])]


def figure_files(names):
    return [f"{RESULTS}/figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]
