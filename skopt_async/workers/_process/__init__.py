"""Evaluate in supervised processes on this machine."""
