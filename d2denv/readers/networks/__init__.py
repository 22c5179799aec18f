"""Tables of users, gain matrices of links, and data sets of them."""
