# Runs the workflow on a Slurm cluster. docs/cluster.md says how to adapt it.
executor: slurm
jobs: 100
latency-wait: 60  # for a shared file system to show a finished job's files
rerun-incomplete: true
retries: 2  # a chain that ran out of time goes on from its checkpoint
default-resources:
  runtime: 60  # minutes, for rules that state none
  # slurm_account: your-account
  # slurm_partition: your-partition

# The paper's light steps share two jobs, rather than each waiting its turn in the queue.
groups:
  make_standin: prepare
  identify_source: prepare
  extract_items: prepare
  extract_design: prepare
  list_absent: prepare
  compile_kernels: prepare
  draw_illustrations: describe
  describe_images: describe
  describe_disorders: describe
  describe_criteria: describe
  describe_method: describe
  tabulate_dependence: describe
  judge_claims: describe
  write_report: describe
  run_notebook: describe
group-components:
  prepare: 100
  describe: 100
