"""The libraries' classifiers, sized to train in seconds and to export to a few megabytes."""

from typing import Any

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    AdaBoostClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier


def cart() -> Any:
    return DecisionTreeClassifier(max_depth=8, min_samples_leaf=5)


def random_forest() -> Any:
    return RandomForestClassifier(40, min_samples_leaf=3, max_leaf_nodes=256, max_samples=0.5)


def gradient_boosting() -> Any:
    return HistGradientBoostingClassifier(
        max_iter=40,
        learning_rate=0.15,
        max_leaf_nodes=12,
        l2_regularization=1.0,
        early_stopping=False,
    )


def xgboost() -> Any:
    from xgboost import XGBClassifier

    return XGBClassifier(
        n_estimators=40,
        learning_rate=0.25,
        max_depth=4,
        max_bin=64,
        colsample_bytree=0.7,
        n_jobs=1,
        base_score=0.5,  # onnxmltools misreads a learnt one when no tree has a split
    )


def adaboost() -> Any:
    return AdaBoostClassifier(DecisionTreeClassifier(max_depth=4), n_estimators=30)


def lda() -> Any:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-3)


def naive_bayes() -> Any:
    return GaussianNB(var_smoothing=1e-3)


def mlp() -> Any:
    return MLPClassifier((32,), alpha=0.01, learning_rate_init=0.005, tol=3e-3, n_iter_no_change=3)
