"""The paper's second algorithm: variational inference under truncated stick-breaking."""

from comorbid.ibp.variational.run import VariationalRun, init, optimise

__all__ = ["VariationalRun", "init", "optimise"]
