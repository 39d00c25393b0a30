"""The effects of groups and of wide factors, and their covariances."""
