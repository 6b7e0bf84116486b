"""Earlier results, from wherever they were kept, as records of a new space."""
