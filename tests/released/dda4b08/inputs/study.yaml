# Every key but `device`, with values that make a run of a few seconds.
format_version: 1
results: results
scenarios: {lognormal: null, powerlaw: null, beta_cost: null}
sizes: [8, 16, 32]
seeds: {8: 3, 16: 2}
ln_beta_hat: [-2, -1, {start: 0, stop: 4, step: 0.5}, 5, 6]
large:
  sizes: [40]
  ln_beta_hat: [{start: -1, stop: 5, step: 0.6}]
solver: newton
tolerance: 1.0e-9
max_iter: 1000
sgd: {learning_rate: 0.1, momentum: 0.8, perc_error: 1.0e-6, max_steps: 50000}
keep_multipliers: 1
bootstrap: 20
collapse:
  window: {above: -3, below: 8}
  other_windows: [{below: 2}, {above: 0.5}]
threads: 1
batch: 4
checkpoint_seconds: 60
memory_limit_gb: 16
reference: pinned
networks:
  depots: {flows: flows.csv, coordinates: places.csv}
