"""A study around the default method's features: the survey's design, covariates and outcomes."""
