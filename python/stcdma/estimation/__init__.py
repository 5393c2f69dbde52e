"""Covariance trackers and blind channel estimators."""
