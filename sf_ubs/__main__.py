"""`python -m sf_ubs` is the command `sf-ubs`."""

from sf_ubs._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
