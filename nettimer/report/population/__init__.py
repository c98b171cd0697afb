"""A summary of many hosts, as text and as a page."""
