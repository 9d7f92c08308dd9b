"""From files to tables of cells, which are not yet interpreted."""
