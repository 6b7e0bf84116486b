"""What the model-based strategies share."""
