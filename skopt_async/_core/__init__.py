"""What every layer shares: the result of a call, the evaluation and the ranking."""
