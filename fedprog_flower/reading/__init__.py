"""From files to a fleet, in three steps: `cells`, `description` and `lives`. `read.py` takes them."""
