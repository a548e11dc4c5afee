"""The HTTP service and the `kovan` command. The modules are internal; what they offer is not."""
