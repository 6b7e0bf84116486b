"""Over a whole small grid both searches try the same candidates, so all else must agree too."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_html_repr, get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from skopt_async import SurrogateSearchCV

X, y = load_iris(return_X_y=True)
WEIGHTS = np.random.default_rng(0).random(len(y))
GROUPS = np.arange(len(y)) % 5
GRID = {"C": [0.003, 0.03, 1.0]}
METHODS = "predict predict_proba predict_log_proba decision_function transform score_samples"
ATTRIBUTES = "best_score_ n_splits_ multimetric_ classes_ n_features_in_ feature_names_in_"
weighs_scores = pytest.mark.skipif(
    sklearn.__version__.startswith("1.6"), reason="the oracle weighs its scores from 1.7 on"
)


def compare(estimator=None, grid=GRID, data=(X, y), params=None, n_iter=3, **settings):
    """Fit both searches, assert that they agree, and return ours."""
    estimator, searches, categories = SVC() if estimator is None else estimator, [], []
    for kind in (SurrogateSearchCV, RandomizedSearchCV):
        search = kind(estimator, grid, n_iter=n_iter, random_state=0, **{"cv": 3} | settings)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            searches.append(search.fit(*data, **params or {}))
        categories.append({each.category for each in caught})
    ours, theirs = searches
    assert categories[0] == categories[1]
    mine, expected = ours.cv_results_, theirs.cv_results_
    assert sorted(mine) == sorted(expected)
    assert len(pd.DataFrame(mine)) == len(expected["params"])
    order = [mine["params"].index(each) for each in expected["params"]]
    for key in set(mine) - {"params"}:
        assert (type(mine[key]), mine[key].dtype) == (type(expected[key]), expected[key].dtype)
        if key.startswith("param_"):
            assert mine[key][order].tolist() == expected[key].tolist()
        elif not key.endswith("_time"):
            np.testing.assert_allclose(mine[key][order], expected[key], atol=1e-12, err_msg=key)
    fitted = [{name for name in vars(each) if name.endswith("_")} for each in searches]
    assert fitted[0] == fitted[1]
    assert getattr(ours, "best_params_", None) == getattr(theirs, "best_params_", None)
    assert type(ours.scorer_) is type(theirs.scorer_)
    for name in ATTRIBUTES.split():
        np.testing.assert_array_equal(getattr(ours, name, None), getattr(theirs, name, None))
    for name in METHODS.split():
        assert hasattr(ours, name) == hasattr(theirs, name)
        if hasattr(ours, name):
            assert np.array_equal(getattr(ours, name)(data[0]), getattr(theirs, name)(data[0]))
    if ours.refit and not (callable(ours.refit) and ours.multimetric_):
        assert ours.score(*data) == theirs.score(*data)
    tags = get_tags(theirs)  # it leaves this one out, and so fails a check that we pass
    tags.target_tags.multi_output = get_tags(estimator).target_tags.multi_output
    assert get_tags(ours) == tags
    return ours


def two_scores(estimator, X, y):
    return {"a": estimator.score(X, y), "b": -estimator.C}


def fails_for_small_c(estimator, X, y):
    return 1 / int(estimator.C > 0.01) * estimator.score(X, y)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"refit": False},
        {"refit": "anything"},
        {"scoring": "f1_macro", "return_train_score": True},
        {"scoring": ["accuracy", "f1_macro"], "refit": "f1_macro", "return_train_score": True},
        {"scoring": ("accuracy", "f1_macro"), "refit": False},
        {"scoring": {"a": make_scorer(accuracy_score), "b": fails_for_small_c}, "refit": "a"},
        {"scoring": ["accuracy"], "refit": lambda results: results["param_C"].argmin()},
        {"scoring": two_scores, "refit": "b"},
        {"scoring": two_scores, "refit": "a", "grid": {"C": [-1.0, 0.003, 1.0]}},
        {"scoring": fails_for_small_c},
        {"scoring": fails_for_small_c, "error_score": -1},
        {"grid": {"C": [-1.0, 0.003, 1.0]}, "return_train_score": True},
        {"grid": {"C": [-1.0, 0.003, 1.0]}, "error_score": 0},
        {"grid": {"C": np.array([0.003, 1]), "kernel": ("rbf",), "degree": range(2, 3)}},
        {"grid": {}},
        {"grid": [{"C": [0.003, 0.01]}, {"kernel": ["linear"], "class_weight": [{0: 2}]}]},
        {"cv": list(KFold(4, shuffle=True, random_state=0).split(X))},
        {"cv": GroupKFold(3), "params": {"groups": GROUPS}},
        {"data": load_iris(return_X_y=True, as_frame=True)},
        {"data": (X.tolist(), [f"class {each}" for each in y])},
        {"data": (sparse.coo_matrix(X), y)},
        {"estimator": SVC(kernel="precomputed"), "data": (X @ X.T / 99, y)},
        {"grid": GRID | {"kernel": ["precomputed"]}, "data": (X @ X.T / 99, y)},
        {"estimator": GaussianNB(), "grid": {"var_smoothing": [1e-9, 0.5, 5]}},
        {"estimator": PCA(), "grid": {"n_components": [1, 2, 3]}, "data": (X,)},
        {"estimator": KMeans(random_state=0), "grid": {"n_clusters": [1, 2, 3]}, "data": (X,)},
        {"estimator": Ridge(), "grid": {"alpha": [1, 9, 99]}, "data": (X[:, :2], X[:, 2:])},
    ],
)
def test_agrees_with_randomized_search(settings):
    compare(**settings)


@weighs_scores
@pytest.mark.parametrize(
    "scoring", [None, "accuracy", ["accuracy", "neg_max_error"], "neg_max_error", two_scores]
)
def test_sample_weights(scoring):
    refit = "b" if callable(scoring) else "accuracy"
    compare(scoring=scoring, refit=refit, params={"sample_weight": WEIGHTS.tolist()})


@pytest.mark.parametrize("several", [False, True])
def test_metadata_routing(several):
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight="for_score")
        estimator = SVC().set_fit_request(sample_weight="for_fit")
        params = {"for_fit": WEIGHTS, "for_score": WEIGHTS[::-1], "groups": GROUPS}
        scoring = {"a": scorer, "b": "f1_macro"} if several else scorer
        compare(estimator, scoring=scoring, refit="a", cv=GroupKFold(3), params=params)
        with pytest.raises(ValueError, match="sample_weight"):
            SurrogateSearchCV(SVC(), GRID).fit(X, y, sample_weight=WEIGHTS)


def test_steps_as_choices_are_left_unfitted():
    steps = [PCA(1), "passthrough", PCA(2)]
    pipeline = Pipeline([("reduce", None), ("svc", SVC(C=0.1, kernel="linear"))])
    compare(pipeline, {"reduce": steps}, params={"svc__sample_weight": WEIGHTS})
    assert not hasattr(steps[0], "components_")


def test_text():
    texts = [f"w{label} w{int(row[0])} w{int(row[2])}" for row, label in zip(X, y, strict=True)]
    grid = {"countvectorizer__ngram_range": [(1, 1), (1, 2), (2, 2)]}
    pipeline = make_pipeline(CountVectorizer(), MultinomialNB())
    compare(pipeline, grid, (texts, y), scoring="neg_log_loss")


def test_a_generator_as_cv():
    splitter = KFold(3, shuffle=True, random_state=0)
    search = SurrogateSearchCV(SVC(), GRID, n_iter=3, cv=splitter.split(X)).fit(X, y)
    assert search.best_score_ == cross_val_score(search.best_estimator_, X, y, cv=splitter).mean()
    with pytest.raises(ValueError, match="No fits were performed"):
        search.fit(X, y)


def test_every_candidate_sees_the_same_folds():
    shuffled = KFold(3, shuffle=True)
    search = SurrogateSearchCV(SVC(), {"cache_size": [1, 2, 3]}, n_iter=3, cv=shuffled).fit(X, y)
    assert len(set(search.cv_results_["split0_test_score"])) == 1


def test_nested_cross_validation():
    searches = [k(SVC(), GRID, n_iter=3, cv=2) for k in (SurrogateSearchCV, RandomizedSearchCV)]
    np.testing.assert_array_equal(*(cross_val_score(each, X, y, cv=2) for each in searches))


def test_clone_pickle_and_display():
    search = SurrogateSearchCV(SVC(), GRID, n_iter=3, cv=2, method="srbf", maxtime=99)
    assert is_classifier(search)
    with pytest.raises(NotFittedError):
        search.predict(X)
    search.fit(X, y)
    assert repr(clone(search)) == repr(search)
    assert not hasattr(clone(search), "cv_results_")
    assert np.array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))
    assert "best_estimator_: SVC" in estimator_html_repr(search)


@pytest.mark.parametrize(
    ("settings", "error", "text"),
    [
        ({"param_distributions": {"C": [-1, -2, -3]}}, ValueError, "All the 6 fits failed"),
        ({"param_distributions": {"C": [-1, 1, 2]}, "error_score": "raise"}, ValueError, "'C'"),
        ({"param_distributions": {"D": [1, 2, 3]}}, ValueError, "Invalid parameter 'D'"),
        ({"param_distributions": {"C": 1}}, TypeError, "'C'"),
        ({"param_distributions": {"kernel": "rbf"}}, TypeError, "'kernel'"),
        ({"param_distributions": {"C": []}}, ValueError, "'C'"),
        ({"scoring": fails_for_small_c, "error_score": "raise"}, ZeroDivisionError, "zero"),
        ({"scoring": lambda *_: "good"}, ValueError, "scoring must return a number"),
        ({"scoring": "acuracy"}, ValueError, "scoring"),
        ({"scoring": ["accuracy", "f1_macro"]}, ValueError, "refit must be set to a scorer key"),
        ({"scoring": two_scores, "refit": "c"}, ValueError, "refit must be set to a scorer key"),
        ({"refit": lambda results: 0.5}, TypeError, "not an integer"),
        ({"refit": lambda results: 3}, IndexError, "out of range"),
        ({"refit": 2}, ValueError, "refit"),
        ({"error_score": "ignore"}, ValueError, "error_score"),
        ({"n_iter": 0}, ValueError, "n_iter"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"random_state": -1}, ValueError, "random_state"),
        ({"estimator": SVC(kernel="precomputed")}, ValueError, "square kernel matrix"),
    ],
)
def test_the_same_errors(settings, error, text):
    settings = {"estimator": SVC(), "param_distributions": GRID, "n_iter": 3, "cv": 2} | settings
    for kind in (RandomizedSearchCV, SurrogateSearchCV):
        with pytest.raises(error, match=text):
            kind(**settings).fit(X, y)


@pytest.mark.filterwarnings("ignore:One or more")
def test_failed_fits_warn_once_with_their_cause():
    with pytest.warns(FitFailedWarning, match="(?s)4 fits failed out of a total of 6.*'C'") as seen:
        SurrogateSearchCV(SVC(), {"C": [-2, -1, 1]}, n_iter=3, cv=2).fit(X, y)
    assert [w.filename for w in seen if w.category is FitFailedWarning] == [__file__]


def test_verbose(capsys):
    SurrogateSearchCV(SVC(), GRID, n_iter=3, cv=2).fit(X, y)
    assert capsys.readouterr() == ("", "")
    search = SurrogateSearchCV(SVC(), GRID, n_iter=3, cv=2, verbose=2).fit(X, y)
    first, *lines = capsys.readouterr().out.splitlines()
    assert first == "Fitting 2 folds for each of 3 candidates, totalling 6 fits"
    assert len(lines) == 3
    assert lines[-1].endswith(f"best={search.best_score_:.4g}")


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        SurrogateSearchCV(estimator, grid, n_iter=2, cv=2, random_state=0, error_score="raise")
        for estimator, grid in [
            (Ridge(), {"alpha": [0.1, 1.0]}),
            (LogisticRegression(), {"C": [0.1, 1.0]}),
        ]
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
