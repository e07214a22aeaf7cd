"""Checks of npsaci_r against the paper, the authors' code and the clock. Run `python -m validation --help`."""
