"""Downloads and uploads over HTTP, timed at the socket."""
