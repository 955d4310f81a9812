"""What the subcommands of `benchmark` do, and the options that they share."""
