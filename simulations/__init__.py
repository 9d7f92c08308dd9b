"""The paper's studies and the benchmarks. Run `python -m simulations --help` in a checkout."""
