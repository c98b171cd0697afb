"""A sentence for each reason code: why there is no capacity, and what the user can do."""
