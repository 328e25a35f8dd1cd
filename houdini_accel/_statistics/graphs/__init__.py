"""CLIME on a table: its covariance, its refit, and the searches for its penalties."""
