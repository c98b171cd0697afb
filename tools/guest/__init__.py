"""Links built from Linux's own queueing disciplines, in a guest with a clock of its own."""
