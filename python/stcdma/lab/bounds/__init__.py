"""Bounds and predictions, as functions of a known channel."""
