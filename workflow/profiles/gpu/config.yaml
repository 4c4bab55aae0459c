# One local GPU, taken by one fit at a time. Asking for it makes `device` default to cuda.
cores: all
resources:
  - gpu=1
set-resources:
  fit: {gpu: 1}
  fit_single: {gpu: 1}
