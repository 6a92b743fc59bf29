"""`python -m comorbid` is the `comorbid` command."""

from comorbid.cli import command

if __name__ == "__main__":
    raise SystemExit(command())
