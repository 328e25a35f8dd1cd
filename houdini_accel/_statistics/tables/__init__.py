"""Samples as users bring them: their correlations, and what in them would mislead."""
