"""Linear algebra for the compiled filters. Nothing here knows of heat."""
