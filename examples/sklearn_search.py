"""Choose among two models and tune them on two workers, dropping poor candidates early."""

from collections import Counter

from scipy.stats import loguniform, randint
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from skopt_async import SurrogateSearchCV
from skopt_async.pruners import MedianPruner

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y, train_size=600, random_state=0)

pipeline = Pipeline([("reduce", "passthrough"), ("model", SVC())])
spaces = [
    {
        "reduce": ["passthrough", PCA(20)],
        "model": [SVC()],
        "model__C": loguniform(1e-2, 1e3),
        "model__gamma": loguniform(1e-4, 1),
    },
    {
        "model": [DecisionTreeClassifier(random_state=0)],
        "model__max_depth": [4, 6, 8, 12, None],
        "model__min_samples_leaf": randint(1, 20),
    },
]
search = SurrogateSearchCV(
    pipeline, spaces, n_iter=30, cv=3, n_jobs=2, timeout=60, pruner=MedianPruner(), random_state=0
)
search.fit(X_train, y_train)

print("Candidates:", dict(Counter(map(str, search.cv_results_["param_model"]))))
print("Best:", search.best_params_)
print(
    f"Accuracy: {search.best_score_:.3f} in the folds, {search.score(X_test, y_test):.3f} held out"
)
