"""The data side: from snapshots to a fitted matrix."""
