"""The strategies that choose among random candidates with an RBF surrogate."""
