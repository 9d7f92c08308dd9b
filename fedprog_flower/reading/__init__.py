"""From users' files to a fleet."""
