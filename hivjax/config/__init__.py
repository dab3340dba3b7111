"""Reading config files: TOML into checked tables, and the keys that every model accepts."""
