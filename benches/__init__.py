"""Benchmarks of treempc beside other solvers. `scripts/bench` runs them."""
