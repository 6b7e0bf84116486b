"""The default method for a problem that comes with a guess.

The other searches are made for a tight box. This one finds such a box round the guess, runs them in
it, and moves and widens it as the results demand. Its numbers are in `_auto.settings`.
"""
