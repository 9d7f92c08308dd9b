"""From risks to a maintenance plan, its spares, and a replay that shows what it is worth."""
