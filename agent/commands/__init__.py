"""The subcommands of driveagentctl, each imported only when it runs."""
