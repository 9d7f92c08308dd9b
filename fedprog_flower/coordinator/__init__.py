"""All that runs at the coordinator. It never sees a site's rows, and imports nothing from `site`."""
