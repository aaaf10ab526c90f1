"""The HTTP side: the agents' routes, the JSON API, the metrics and the dashboard."""
