"""The work behind the subcommands of `npsaci`."""
