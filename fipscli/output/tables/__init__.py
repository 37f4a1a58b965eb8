"""CSV and JSON, and the tables of a schedule and of a sweep."""
