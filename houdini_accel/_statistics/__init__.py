"""Statistics as plain functions on arrays: covariances, refits, scores and searches."""
