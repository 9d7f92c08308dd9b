"""From a fleet to predictions and warnings: preprocessing, features, the predictor, and diagnostics."""

# A stored model or a request can name only a recipe whose module has been imported.
from .features import lifetime as lifetime
from .features import rolling as rolling
