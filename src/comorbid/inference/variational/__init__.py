"""The paper's second algorithm: variational inference under truncated stick-breaking."""

from comorbid.inference.variational.run import VariationalRun, optimise, run_chain

__all__ = ["VariationalRun", "optimise", "run_chain"]
