SUMMARIES = ["curves", "transitions", "heat", "overlap", "condensation", "limit_curves"]
JOINED = ["fits", *SUMMARIES, "scaling"]


rule record_settings:
    output:
        f"{RESULTS}/settings/{{stage}}/{{key}}.json",
    log:
        f"{RESULTS}/logs/settings/{{stage}}/{{key}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=lambda wildcards: settings_of(wildcards.stage),
        folder=subpath(output[0], parent=True),
    shell:
        "(rm -f -- {params.folder:q}/*.json && echo {params.settings:q} > {output:q}) 2> {log:q}"


rule summarise:
    input:
        stamp=scenario_stamp,
        tables=lambda wildcards: PLAN.batches(wildcards.scenario),
    output:
        scenario_tables(["fits", *SUMMARIES], ["{scenario}"]),
    log:
        f"{RESULTS}/logs/summarise/{{scenario}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        python=python,
        job="analysis.summary",
    shell:
        "{params.python} -m subot.jobs {params.job} --settings-file {input.stamp:q}"
        " --inputs {input.tables:q}"
        " --outputs {output:q} > {log:q} 2>&1"


use rule summarise as fit_scaling with:
    input:
        stamp=scenario_stamp,
        tables=scenario_tables(["transitions"], ["{scenario}"]),
    output:
        scenario_tables(["scaling"], ["{scenario}"]),
    log:
        f"{RESULTS}/logs/scaling/{{scenario}}.log",
    localrule: True
    params:
        python=python,
        job="analysis.scaling",


use rule summarise as fit_collapse with:
    input:
        stamp=stamp("collapse"),
        tables=scenario_tables(["curves"], [MAIN_SCENARIO]),
    output:
        f"{RESULTS}/tables/collapse.parquet",
    log:
        f"{RESULTS}/logs/collapse.log",
    localrule: True
    params:
        python=python,
        job="analysis.collapse",


use rule summarise as compare_laws with:
    input:
        stamp=lambda wildcards: stamp(f"scenario_{MAIN_SCENARIO}"),
        tables=scenario_tables(["transitions"], [MAIN_SCENARIO]),
    output:
        f"{RESULTS}/tables/laws.parquet",
    log:
        f"{RESULTS}/logs/laws.log",
    localrule: True
    params:
        python=python,
        job="analysis.laws",


use rule summarise as predict_limit with:
    input:
        stamp=lambda wildcards: stamp(f"scenario_{MAIN_SCENARIO}"),
        tables=scenario_tables(["fits", "transitions"], [MAIN_SCENARIO]),
    output:
        f"{RESULTS}/tables/limit.parquet",
        f"{RESULTS}/tables/master.parquet",
    log:
        f"{RESULTS}/logs/limit.log",
    localrule: True
    params:
        python=python,
        job="analysis.limit",


use rule summarise as join_scenarios with:
    input:
        stamp=stamp("tables"),
        tables=scenario_tables(JOINED, SETTINGS.scenarios),
    output:
        **{name: f"{RESULTS}/tables/{name}.parquet" for name in JOINED},
    log:
        f"{RESULTS}/logs/tables.log",
    localrule: True
    params:
        python=python,
        job="analysis.join",


use rule summarise as judge_claims with:
    input:
        stamp=stamp("claims"),
        tables=[*rules.join_scenarios.output[1:], *main_tables(), *rules.fit_examples.output],
    output:
        f"{RESULTS}/tables/claims.parquet",
        f"{RESULTS}/tables/claims.md",
        report(
            f"{RESULTS}/tables/claims.html",
            caption="../report/claims.rst",
            category="Claims",
            labels={"table": "The paper's claims beside ours"},
        ),
    log:
        f"{RESULTS}/logs/claims.log",
    localrule: True
    params:
        python=python,
        job="analysis.claims",


use rule summarise as collect_timings with:
    input:
        stamp=stamp("tables"),
        tables=lambda wildcards: PLAN.batches(),
    output:
        f"{RESULTS}/timings.csv",
        report(
            f"{RESULTS}/timings.html",
            caption="../report/timings.rst",
            category="Run times",
            labels={"table": "Time and memory of the fit jobs"},
        ),
    log:
        f"{RESULTS}/logs/timings.log",
    localrule: True
    params:
        python=python,
        job="analysis.timings",
