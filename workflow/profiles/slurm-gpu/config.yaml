# As the slurm profile. Giving `gpu` a scope makes `device` default to cuda.
executor: slurm
jobs: 50
local-cores: 2
retries: 2
latency-wait: 60
set-resource-scopes:
  - gpu=global
