"""From a mandate in flags or in a TOML file, with the tables that it names, to the keywords of `solve`."""
