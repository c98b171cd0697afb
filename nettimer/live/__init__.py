"""Watching interfaces: roaming, privileges, peers, and estimates that stay current."""
