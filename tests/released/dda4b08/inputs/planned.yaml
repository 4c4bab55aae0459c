# Only ever planned: Algorithm 1 on a GPU, and the other ways to give a network.
results: planned
solver: sgd
device: cuda
reference: pinned
networks:
  priced: {flows: flows.csv, cost: cost.csv}
  trips: {flows: trips.csv, cost_column: km, columns: "skąd,dokąd,ile", no_self_links: true}
