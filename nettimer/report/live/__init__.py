"""What `watch` shows: a screen, or a log, and a summary."""
