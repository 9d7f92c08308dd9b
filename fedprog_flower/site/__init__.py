"""All that runs beside a site's data."""
