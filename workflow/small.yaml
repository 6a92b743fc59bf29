# Every stage on little data, to try the workflow out. Its findings mean nothing.

standin_people: 2500

images:
  seeds: 3

disorders:
  subsample: 1000
  iterations: 60
  final_iterations: 30
  starts: 1
  keep_above: 10

criteria:
  subsample: 800
  pair_iterations: 40
  pool_above: 10
  truncation: 15
  keep_above: 10

correlated:
  iterations: 60
  chains: 2

exact:
  iterations: 60
  chains: 2
