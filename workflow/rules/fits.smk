BATCH = "{scenario}/L{size}/{key}/seeds_{first}-{last}"
INSTANCE = "{scenario}/L{size}/seed{seed}"
SINGLE = "{scenario}/L{size}/seed{seed}/ln_beta_hat_{ln_beta_hat}"


rule make_instances:
    input:
        ready_for("fit"),
    output:
        f"{RESULTS}/instances/{BATCH}.parquet",
    log:
        f"{RESULTS}/logs/instances/{BATCH}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        python=python,
        settings=instance_settings,
    shell:
        "{params.python} -m subot.jobs instances.batch --settings {params.settings:q}"
        " --outputs {output:q} > {log:q} 2>&1"


rule fit:
    input:
        batch_instances,
    output:
        fits=f"{RESULTS}/fits/{BATCH}.parquet",
        multipliers=f"{RESULTS}/multipliers/{BATCH}.parquet",
    log:
        f"{RESULTS}/logs/fits/{BATCH}.log",
    conda:
        fit_environment("fit")
    threads: SETTINGS.threads
    resources:
        gpu=gpu_request,
        mem_mb=fit_memory,
        runtime=batch_runtime,
    params:
        python=python,
        settings=batch_settings,
        options=run_options,
    shell:
        "{params.python} -m subot.jobs fitting.batch --settings {params.settings:q}"
        " --options {params.options:q}"
        " --threads {threads} --inputs {input:q} --outputs {output:q} > {log:q} 2>&1"


rule fit_single:
    input:
        ready_for("fit_single"),
    output:
        f"{RESULTS}/single/{SINGLE}.parquet",
    log:
        f"{RESULTS}/logs/single/{SINGLE}.log",
    conda:
        fit_environment("fit_single")
    threads: SETTINGS.threads
    resources:
        gpu=gpu_request,
        mem_mb=fit_memory,
        runtime=single_runtime,
    params:
        python=python,
        settings=single_settings,
        options=run_options,
    shell:
        "{params.python} -m subot.jobs fitting.single --settings {params.settings:q}"
        " --options {params.options:q}"
        " --threads {threads} --outputs {output:q} > {log:q} 2>&1"


rule make_cost_matrix:
    input:
        room_for_matrix,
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
        python=python,
        settings=cost_settings,
    shell:
        "{params.python} -m subot.jobs instances.cost_matrix --settings {params.settings:q}"
        " --outputs {output:q} > {log:q} 2>&1"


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
        python=python,
        settings=settings_of("examples"),
    shell:
        "{params.python} -m subot.jobs examples.fit --settings {params.settings:q}"
        " --outputs {output:q} > {log:q} 2>&1"
