"""The registered experiments: a module for each paper, and for our own receiver."""
