# With the shipped scenarios, every distribution and every parameter of one.
results: drawn
sizes: [6]
seeds: 2
scenarios:
  decaying:
    cost: {distribution: exponential, mean: 0.5}
    strengths: {distribution: uniform, low: 1, high: 2}
