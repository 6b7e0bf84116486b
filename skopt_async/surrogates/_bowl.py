"""The local model of the default method, as a scikit-learn regressor."""

from typing import Any

import numpy as np

from skopt_async._utils.checks import check_count
from skopt_async.surrogates._base import Regressor, Scale
from skopt_async.surrogates._local_model import LocalModel


class BowlRegressor(Regressor):
    """A Gaussian process for the neighbourhood of a minimum: the model of `Auto`.

    Its prior mean is a bowl, ``a + b |z|^2``, round the point of least value. Both the bowl and
    the Matern 5/2 kernel measure distance in one full-matrix metric, learned by likelihood, so a
    narrow valley at any angle looks round. The values are modelled as they are or under a
    logarithm, whichever is likelier. A fit costs O(n^3): it is meant for hundreds of points.

    Parameters
    ----------
    n_steps : int, default=30
        Steps up the likelihood per fit.
    noisy : bool, default=False
        Expect noise. Without it, noise is still learned where the data insist.
    curved : bool, default=False
        Give the kernel a quadratic term of any shape, for a function that is not a bowl.
    warm_start : bool, default=False
        Go on from the last fit's hyperparameters.

    Attributes
    ----------
    centre_ : ndarray of shape (n_features,)
        The bowl's lowest point.
    metric_ : ndarray of shape (n_features, n_features)
        The length of a step ``s`` is proportional to that of ``s @ metric_``.
    n_features_in_ : int
    """

    def __init__(
        self, n_steps: int = 30, noisy: bool = False, curved: bool = False, warm_start: bool = False
    ) -> None:
        self.n_steps = n_steps
        self.noisy = noisy
        self.curved = curved
        self.warm_start = warm_start

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        return_std : bool, default=False

        Returns
        -------
        median : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            With `return_std`: half the width of the central 68% interval, without the noise.
        """
        X = self._validated(X)
        mean, std = self._model.posterior.predict(self._model.frame(X))
        undo = self._model.warp.undo
        return (undo(mean), (undo(mean + std) - undo(mean - std)) / 2) if return_std else undo(mean)

    def _warm(self) -> bool:
        return self.warm_start and hasattr(self, "centre_")

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        steps = check_count("n_steps", self.n_steps, least=0)
        if not self._warm():
            self._model = LocalModel(Scale.of_range(X).width, self.noisy, self.curved)
        self._model.noisy, self._model.curved = self.noisy, self.curved  # for a warm start
        self._model.fit(X, y, X[np.argmin(y)].copy(), steps)
        self.centre_, self.metric_ = self._model.centre, self._model.metric
