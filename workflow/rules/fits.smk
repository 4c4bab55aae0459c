BATCH = "{scenario}/L{size}/{key}/seeds_{first}-{last}"
INSTANCE = "{scenario}/L{size}/seed{seed}"
SINGLE = INSTANCE + "/ln_beta_hat_{ln_beta_hat}"
RUN_OPTIONS = run_options()


rule make_instances:
    output:
        f"{RESULTS}/instances/{BATCH}.parquet",
    log:
        f"{RESULTS}/logs/instances/{BATCH}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=instance_settings,
    shell:
        "{JOB} fitting.instances --settings {params.settings:q} --outputs {output:q} > {log:q} 2>&1"


rule fit:
    input:
        batch_instances,
    output:
        fits=f"{RESULTS}/fits/{BATCH}.parquet",
        multipliers=f"{RESULTS}/multipliers/{BATCH}.parquet",
    log:
        f"{RESULTS}/logs/fits/{BATCH}.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=fit_memory,
        runtime=batch_runtime,
    params:
        settings=batch_settings,
    shell:
        "{JOB} fitting.batch --settings {params.settings:q} --options {RUN_OPTIONS}"
        " --threads {threads} --inputs {input:q} --outputs {output:q} > {log:q} 2>&1"


rule fit_single:
    output:
        f"{RESULTS}/single/{SINGLE}.parquet",
    log:
        f"{RESULTS}/logs/single/{SINGLE}.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=fit_memory,
        runtime=single_runtime,
    params:
        settings=single_settings,
    shell:
        "{JOB} fitting.single --settings {params.settings:q} --options {RUN_OPTIONS}"
        " --threads {threads} --outputs {output:q} > {log:q} 2>&1"


rule make_cost_matrix:
    output:
        f"{RESULTS}/single/{INSTANCE}/cost.npy",
    log:
        f"{RESULTS}/logs/single/{INSTANCE}/cost.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=matrix_memory,
        runtime=30,
    params:
        settings=cost_settings,
    shell:
        "{JOB} fitting.cost_matrix --settings {params.settings:q} --outputs {output:q} > {log:q} 2>&1"


rule fit_examples:
    input:
        stamp("examples"),
    output:
        f"{RESULTS}/examples.parquet",
    log:
        f"{RESULTS}/logs/examples.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=settings_of("examples"),
    shell:
        "{JOB} fitting.examples --settings {params.settings:q} --outputs {output:q} > {log:q} 2>&1"
