"""The methods. Each is one module, and `base.Method` is what they share."""
