"""The likelihood, a fitted model and its file format."""
