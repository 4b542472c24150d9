"""The filters. Each takes networks and readings, and knows no shape."""
