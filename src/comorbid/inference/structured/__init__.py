"""Fitting any structure with the engine: its modes, and the moves from one structure to another."""
