"""Each module's `run(quick)` gives rows with a `ratio` of two times, or sizes, from one run."""
