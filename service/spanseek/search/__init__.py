"""Searches: the plan, the one loop over indexes, the order of hits, and votes."""
