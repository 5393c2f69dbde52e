"""The laboratory: bounds, the papers' experiments, and sweeps. docs/laboratory.md is its manual."""
