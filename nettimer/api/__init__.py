"""The public functions that make one measurement each, from the layers below."""
