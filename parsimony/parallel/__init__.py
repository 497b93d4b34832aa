"""Tasks in processes or on a cluster, and threads."""
