"""Read tables as people save them: data frames, and CSV files in any dialect."""
