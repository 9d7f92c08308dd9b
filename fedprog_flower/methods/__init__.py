"""How a method turns units into matrix rows, and the sums that its scales come from."""

# A stored model or a request can name only a recipe whose module has been imported.
from .features import lifetime, rolling
