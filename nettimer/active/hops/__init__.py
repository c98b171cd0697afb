"""Each link on the way to a host, from the replies of its routers."""
