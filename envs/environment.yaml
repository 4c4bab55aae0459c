# For `snakemake --sdm conda`. The packages come from the same pins as `make` installs.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
