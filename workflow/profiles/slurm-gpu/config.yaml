# As the slurm profile, with one GPU for each fit job. Asking for it makes `device` default to cuda.
executor: slurm
jobs: 50
local-cores: 2
retries: 2
latency-wait: 60
set-resources:
  fit: {gpu: 1}
  fit_single: {gpu: 1}
