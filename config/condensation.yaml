# Four kinds of cost with equal strengths. The transition point should stay finite for the first
# three, and grow like ln L for the squared distance.
scenarios:
  gaussian: null
  lognormal: null
  powerlaw: null
  beta_cost: null
  power_2:
    cost: {distribution: power, a: 2}
    strengths: &equal {distribution: uniform, low: 1, high: 1}
  power_3:
    cost: {distribution: power, a: 3}
    strengths: *equal
  torus_distance:
    cost: {distribution: points, dimension: 2, power: 1, space: torus}
    strengths: *equal
  torus_squared:
    cost: {distribution: points, dimension: 2, power: 2, space: torus}
    strengths: *equal
sizes: [64, 128, 256, 512, 1024, 2048, 4096, 8192]
seeds: {64: 400, 128: 300, 256: 200, 1024: 100, 2048: 40, 4096: 16, 8192: 6}
# Finest where the finite transition points lie, since those peaks sharpen as L grows.
ln_beta_hat:
  - {start: -1.0, stop: 0.2, step: 0.2}
  - {start: 0.3, stop: 1.8, step: 0.05}
  - {start: 1.8, stop: 4.2, step: 0.1}
  - {start: 4.2, stop: 6.0, step: 0.3}
reference: condensation
