# A study with next to no computing, for the tests and for trying a set-up.
sizes: [16, 32, 64]
seeds: 4
ln_beta_hat: [{start: -2, stop: 6, step: 0.4}]
bootstrap: 50
