"""An external program as the objective: its templates, its process and its output."""
