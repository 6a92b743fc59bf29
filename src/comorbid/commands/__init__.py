"""What each subcommand of `comorbid` does, once its arguments are parsed."""
