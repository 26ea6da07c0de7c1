"""The data side: matrices fitted to snapshots, and the files that hold either."""
