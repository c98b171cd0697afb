"""Pure functions on arrays: densities, modes, filters, trends and regressions. No I/O."""
