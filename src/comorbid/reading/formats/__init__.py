"""Readers that turn a file of any usual format into columns of cells."""
