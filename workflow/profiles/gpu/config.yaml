# This machine's GPUs. Giving `gpu` a scope makes `device` default to cuda.
cores: all
set-resource-scopes:
  - gpu=global
