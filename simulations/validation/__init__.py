"""Cross-validation over many fleets, by which defaults are chosen. No published test set is among them."""
