"""The parts from which the model-based searches are put together."""
