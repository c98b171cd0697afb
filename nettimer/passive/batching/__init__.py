"""Hold packets in bounded memory, and share out the work of estimating from them."""
