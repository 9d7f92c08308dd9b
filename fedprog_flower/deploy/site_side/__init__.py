"""What `fedprog site` runs: a SuperNode that is held to the installed apps."""
