"""What travels between the coordinator and the sites. Both sides import it, and it imports neither."""
