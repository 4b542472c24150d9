"""Lines, cells and named columns. It knows no configuration, so a configuration can name a table."""
