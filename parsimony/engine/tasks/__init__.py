"""The three drivers: from specifications and data, through the searches, to results."""
