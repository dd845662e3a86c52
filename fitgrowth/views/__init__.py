"""Results for people to read, look at and keep."""
