"""The command line, for models that are not written in Python."""
