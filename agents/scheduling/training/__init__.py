"""Training a link scheduler, on any environment whose action is a set of links."""
