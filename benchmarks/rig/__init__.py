"""What the side-by-side benchmarks share: cheap devices, the daemon and the baselines."""
