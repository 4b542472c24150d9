"""What the commands write: tables in each format, and files that appear whole."""
