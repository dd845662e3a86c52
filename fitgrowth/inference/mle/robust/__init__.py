"""Cluster-robust covariance. `covariance.RobustCovariance` is the only way in."""
