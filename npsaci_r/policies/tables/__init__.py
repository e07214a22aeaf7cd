"""The sum over treatment allocations, as tables of a person's own treatment and their number of treated peers."""
