"""The estimators of a download or an upload of our own, which tries to saturate the link."""
