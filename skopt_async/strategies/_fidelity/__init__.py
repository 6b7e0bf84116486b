"""The default method for an objective that has cheaper forms."""
