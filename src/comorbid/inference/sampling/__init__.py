"""Drawing from the posterior around one chosen solution, of any structure."""
