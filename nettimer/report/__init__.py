"""Results to tables, JSON, CSV, HTML and metrics."""
