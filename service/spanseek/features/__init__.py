"""Random probes, and the maps that turn their rank-one projections into features."""
