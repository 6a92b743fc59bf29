"""The prior on features, the kinds of item, the likelihood, and the scoring of people."""
