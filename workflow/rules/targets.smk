TARGETS = {
    "instances": lambda wildcards: [PLAN.instances_of(batch) for batch in PLAN.batches()],
    "fits": lambda wildcards: PLAN.batches(),
    "curves": rules.join_scenarios.output.curves,
    "transitions": rules.join_scenarios.output.transitions,
    "scaling": [rules.join_scenarios.output.scaling, *main_tables()],
    "claims": rules.judge_claims.output,
    "tables": [
        *rules.join_scenarios.output,
        *main_tables(),
        *rules.judge_claims.output,
        *rules.collect_timings.output,
    ],
    "figures": figure_files(PLAN.figures()),
    "networks": expand(rules.analyze_network.output, network=SETTINGS.networks),
}
for figure in PLAN.figures():
    TARGETS[figure] = figure_files([figure])
    if figure in SCENARIOS_OF_FIGURE:
        TARGETS[figure.partition("_")[0]] = TARGETS[figure]
for scenario in SETTINGS.scenarios:
    TARGETS[f"scenario_{scenario}"] = scenario_tables(JOINED, [scenario]) + figure_files(
        [f"transition_{scenario}"]
    )

for target, files in TARGETS.items():

    rule:
        name:
            target
        input:
            files,
            all_stamps(),
        localrule: True


rule reference:
    input:
        rules.tables.input,
        rules.figures.input,
    log:
        f"{RESULTS}/logs/reference.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        python=python,
        settings=json.dumps({"config": CONFIG}, default=str),
    shell:
        "{params.python} -m subot.jobs reference.refresh --settings {params.settings:q}"
        " --inputs {input:q} > {log:q} 2>&1"
