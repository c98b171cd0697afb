"""Development tools: the lab, the path simulator, benchmarks and the papers' tables."""
