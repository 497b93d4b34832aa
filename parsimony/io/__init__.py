"""Reading tables as people save them, and writing results as CSV and JSON."""
