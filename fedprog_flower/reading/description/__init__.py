"""What each table and column is: as a description states it, or else as their names and cells propose."""
