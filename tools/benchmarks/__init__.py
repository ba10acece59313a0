"""The subcommands of tools/bench, and the modules they share."""
