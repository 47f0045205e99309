"""Questions about many items at once: their distances, duplicates, clusters and mean."""
