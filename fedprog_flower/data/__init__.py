"""Users' tables in, fleets out."""
