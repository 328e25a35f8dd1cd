"""The Dantzig selector and the discriminant: their problems, and searches along their paths."""
