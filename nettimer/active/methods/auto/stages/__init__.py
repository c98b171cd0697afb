"""What to send next, and when to stop. Nothing here decides a figure."""
