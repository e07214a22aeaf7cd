"""How a trial assigned treatment, and the comparison of its own arms."""
