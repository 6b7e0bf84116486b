"""Cheap constraints: reading them, and finding points that meet them."""
