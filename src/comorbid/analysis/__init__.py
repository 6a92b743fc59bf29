"""From chains to an answer: orienting, matching and checking features."""
