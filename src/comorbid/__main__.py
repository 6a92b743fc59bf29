"""`python -m comorbid` is the `comorbid` command."""

from comorbid.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
