# Fits go to SLURM with the memory and runtime that their size needs, more on each retry.
# Name a partition or account with --default-resources slurm_partition=… slurm_account=…
executor: slurm
jobs: 200
local-cores: 2
retries: 2
latency-wait: 60
