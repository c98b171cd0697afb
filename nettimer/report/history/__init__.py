"""The history as text, CSV and a page."""
