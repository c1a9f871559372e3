"""Pictures of routes and rules."""
