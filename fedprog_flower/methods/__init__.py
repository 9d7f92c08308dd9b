"""How a method turns units into matrix rows, and the sums that its scales come from."""
