"""Benchmarks on real data, each beside a peer in the same run. See docs/benchmarks.md."""
