"""Live sources, one a system."""
