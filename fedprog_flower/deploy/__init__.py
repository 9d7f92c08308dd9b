"""Real deployments: the coordinator's and the sites' folders, their Flower services, and runs on them."""
