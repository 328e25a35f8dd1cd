"""Reads and checks what a caller brings."""
