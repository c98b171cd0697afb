"""Labelled captures, and the tools that weigh and prune the estimators on them."""
