"""The estimators of `probe`, which know how each burst was sent, and their models."""
