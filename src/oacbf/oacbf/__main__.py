"""Lets `python -m oacbf` stand for the `oacbf` command."""

from oacbf._cli import main

if __name__ == "__main__":
    main()
