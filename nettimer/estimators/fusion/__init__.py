"""Fusion: many estimators' answers to one capacity, a lower bound, or a reason code."""
