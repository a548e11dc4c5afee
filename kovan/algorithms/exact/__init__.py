"""The searches that consult the exact solvers of `kovan.exact`."""
