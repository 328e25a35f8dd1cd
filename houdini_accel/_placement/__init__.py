"""Chooses where a call is solved, and puts its matrix there, or the Gram matrix of its data."""
