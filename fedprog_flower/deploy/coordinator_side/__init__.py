"""What `fedprog coordinator` runs: the SuperLink, its gate and its roster, and the runs."""
