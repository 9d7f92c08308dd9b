"""Measured fleets: the federated model beside what pooling the data would give."""
