# A study of a few seconds, for the tests and for trying a set-up.
sizes: [16, 24, 32, 48, 64]
seeds: 4
ln_beta_hat: [{start: -2, stop: 6, step: 0.4}]
bootstrap: 50
