"""Fitting any structure: its modes, and the moves from one structure to another."""
