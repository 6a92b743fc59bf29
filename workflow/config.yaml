# The paper's settings. Override any of them with --configfile; docs/workflow.md explains each.

seed: 0

# A NESARC wave 1 file. With none, the workflow makes a synthetic stand-in.
nesarc: null
period: 12-month
unknown: not-met
criterion_rule: trait
population: false
standin_people: 43093

images:
  count: 200
  iterations: 350
  seeds: 10
  alpha: 0.5
  weight_variance: 1.0

disorders:
  alpha: 1.0
  weight_variance: 1.0
  subsample: 3500
  iterations: 1000
  iterations_per_person: 10
  final_iterations: 600
  truncation: 25
  max_iterations: 2000
  starts: 4
  keep_above: 50

criteria:
  alpha: 1.0
  weight_variance: 1.0
  subsample: 10000
  pair_iterations: 200
  pool_above: 50
  refine_start: true
  truncation: 25
  max_iterations: 2000
  threshold: 0.5
  flip_above: 0.8
  keep_above: 50

correlated:
  iterations: null
  chains: 4

exact:
  alpha: 1.0
  weight_variance: null
  iterations: null
  chains: 4
  trial_chains: 2

# Your own table, for the target `table`: `path`, and any of `comorbid fit`'s flags as keys.
# docs/cluster.md lists them.
table: null
