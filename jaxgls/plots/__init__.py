"""Pictures of routes, rules and training runs."""
