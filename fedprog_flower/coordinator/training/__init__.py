"""The coordinator's pipeline: standardise, three stages, choose, calibrate, deliver."""
