"""What every other folder stands on: errors, settings, files and typed records."""
