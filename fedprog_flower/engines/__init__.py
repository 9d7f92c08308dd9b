"""Ways to run the ServerApp and the ClientApp on one machine."""
