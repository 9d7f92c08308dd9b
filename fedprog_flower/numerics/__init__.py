"""The mathematics, on arrays: no Flower and no files."""
