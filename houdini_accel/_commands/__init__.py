"""The commands of `python -m houdini_accel`."""
