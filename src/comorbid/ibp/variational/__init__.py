"""The paper's second algorithm: variational inference under truncated stick-breaking."""

from comorbid.ibp.variational.run import VariationalRun, init, optimise, step

__all__ = ["VariationalRun", "init", "optimise", "step"]
