"""The Gaussian-process core, on which `GPRegressor` and the local model are built.

A warped value is ``level + bowl |z|^2 + deviation (f(z) + e)``, where f is a Gaussian process with
the kernel k, and e is noise of variance `nugget`. Several outputs share k and one factorization.

Notation, for n points of d features, and m outputs. With one output, the axis m may be left out.

Z          (n, d)  the points in the model's *frame*, in which every length scale is 1
K          (n, n)  ``k(Z, Z) + nugget I``
slope      (n, n)  the derivative of k by the squared distance
whiten     (n, n)  the inverse of the lower Cholesky factor of K, so ``K^-1 = whiten^T whiten``
residuals  (m, n)  `whiten` times the values less the prior mean
weights    (m, n)  ``K^-1`` times the values less the prior mean: ``residuals @ whiten``
alpha      (m, n)  ``weights / deviation``; `deviation`, `level` and `bowl` have shape (m,)
"""
