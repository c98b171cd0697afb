"""The networks that this host has been on, and their figures."""
