"""Containers and compression: files and pipes to frames, and back."""
