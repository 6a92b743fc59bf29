"""Files to coded answers: tables, NESARC and synthetic data."""
