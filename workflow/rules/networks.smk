# Snakemake deletes summary.json first, and with it the record of which files are the command's own.
rule analyze_network:
    input:
        stamp=lambda wildcards: stamp(f"network_{wildcards.network}"),
        files=lambda wildcards: SETTINGS.networks[wildcards.network].files(),
    output:
        summary=f"{RESULTS}/networks/{{network}}/summary.json",
    log:
        f"{RESULTS}/logs/networks/{{network}}.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.threads
    resources:
        mem_mb=lambda wildcards, attempt: 4000 * attempt,
        runtime=lambda wildcards, attempt: 30 * attempt,
    params:
        python=python,
        arguments=lambda wildcards: SETTINGS.networks[wildcards.network].arguments(),
        folder=subpath(output.summary, parent=True),
    shell:
        "{params.python} -m subot analyze --force --out={params.folder:q}"
        " {params.arguments:q} > {log:q} 2>&1"
