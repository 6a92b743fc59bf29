"""The paper's three experiments, and what can be said of their results."""
