"""One file for each resource. An operation's id is its function's name: do not rename them."""
