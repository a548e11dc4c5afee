"""What gets optimized: benchmarks, formulas, variables and tables of data. Internal."""
