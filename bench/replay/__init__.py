"""Replays calls on a released commit and on the working tree. See `__main__`."""
