"""The one loop that runs evaluations, with its failure policy, signals and progress bar."""
