"""The parts from which the model-based searches are put together.

A *model* says what is believed of an output, and deals with noise and fidelity. A *goal* says what
is wanted of the outputs, and sees only predictions. The
*acquisition* joins them with the constraints and the chance of failure, and is maximized by
sampling.
"""
