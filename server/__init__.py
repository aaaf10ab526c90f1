"""driveagent-server: takes the agents' reports, ranks the fleet, shows it, and keeps the models fresh."""
