"""NESARC wave 1: from its raw columns to disorders and criteria, and a synthetic stand-in."""
