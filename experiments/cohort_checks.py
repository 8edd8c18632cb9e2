"""A whole cohort, and tests of networks. Each table's docstring is its caption."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jfgm
from experiments.default_cases import Case, seed_of
from experiments.groups_checks import connectivity, upper
from experiments.groups_data import Random, Recordings
from jfgm.core.group_data import by_kind
from jfgm.output.summary import change_counts


def cohort(data: Recordings) -> Iterator[Case]:
    """Changes in 515 ABIDE scans, with the diagnosis or with age, given the other and the site,
    sex and head motion, at a false discovery rate of 0.05. nilearn's connectivity goes into a
    linear model of each pair. Its p-value for the graph is that of the largest t, by nilearn's
    permuted_ols."""
    table = data.abide.covariates.join(data.abide.variable)  # type: ignore[union-attr]

    def ours(random: Random, name: str) -> dict[str, float]:
        found = jfgm.associate(data.abide.curves, table[name], table.drop(columns=name))
        return {
            f"{kind}, {what}": value
            for kind, each in by_kind(found).items()
            for what, value in (("pairs", each.different.sum() // 2), ("graph", each.graph_pvalue))
        }

    def peer(random: Random, name: str) -> dict[str, float]:
        from nilearn.mass_univariate import permuted_ols

        others = pd.get_dummies(table.drop(columns=name), drop_first=True, dtype=float)
        found = {}
        for kind, measure in (("direct", "partial correlation"), ("total", "correlation")):
            values = upper(connectivity(measure).fit_transform(_scans(data)))
            tested = table[[name]].to_numpy(float)
            fit = permuted_ols(tested, values, others.to_numpy(), n_perm=999, random_state=0)
            pvalues = 2 * stats.t.sf(np.abs(fit["t"][0]), len(table) - others.shape[1] - 2)
            found[f"{kind}, pairs"] = np.sum(stats.false_discovery_control(pvalues) <= 0.05)
            found[f"{kind}, graph"] = 10 ** -fit["logp_max_t"].max()
        return found

    for label, name in (("diagnosis", "DX_GROUP"), ("age", "AGE_AT_SCAN")):
        yield f"{label}, jfgm", 1, partial(ours, name=name)
        yield f"{label}, nilearn", 1, partial(peer, name=name)


def shuffled(data: Recordings) -> Iterator[Case]:
    """The diagnosis of 515 ABIDE scans is shuffled within sites, and the whole analysis repeated,
    given site, age, sex and head motion: the share of runs that report anything at 0.05. The seven
    networks are Ward's clusters of the mean correlations."""
    networks = cache(lambda: ward_networks(_scans(data), 7))

    def measure(random: Random) -> dict[str, float]:
        given: Any = data.abide
        by_site = given.variable.groupby(given.covariates["SITE_ID"], observed=True)
        found = jfgm.associate(
            given.curves,
            by_site.transform(lambda own: random.permutation(own.to_numpy())),
            given.covariates,
            networks=networks(),
            seed=seed_of(random),
        )
        return {
            f"{kind}, {what}": count > 0
            for kind, each in by_kind(found).items()
            for what, count in (change_counts(each) | {"graph": each.graph_pvalue <= 0.05}).items()
        }

    yield "ABIDE, shuffled within sites", 100, measure


def networks(data: Recordings) -> Iterator[Case]:
    """A weak change across two of seven networks (Ward's clusters of the mean correlations), in 90
    of 180 Peking subjects: the share of draws in which the test of those two networks finds it, and
    in which any pair between them is found, at a false discovery rate of 0.05. With "a shared
    signal", every region of both gets this share of a signal from another subject. With "many
    links", each region of one gets this share of the signal of one region of the other."""
    labels = cache(lambda: ward_networks(list(data.peking[0].mT), 7).astype(str))

    def measure(random: Random, shared: bool, share: float) -> dict[str, Any]:
        curves, changed = random.permutation(data.peking[0])[:180], np.arange(180) < 90
        curves = stats.zscore(curves, axis=2)
        ends = random.permutation(np.unique(labels()))[:2]
        one, other = (np.flatnonzero(labels() == end) for end in ends)
        if shared:
            signals = curves[90:, random.integers(len(labels())), ::-1]
            curves[:90, np.r_[one, other]] += share * signals[:, None]
        else:
            curves[:90, other] += (
                share * curves[:90, np.resize(random.permutation(one), len(other))]
            )
        found = jfgm.associate(curves, changed, networks=labels(), seed=seed_of(random))
        table = found.networks_to_pandas()
        row = table[table["source"].isin(ends) & table["target"].isin(ends)]
        row = row[row["source"] != row["target"]].iloc[0]
        hits = {"direct": row["different"], "total": row["total_different"]}
        pairs = {k: x.different[np.ix_(one, other)].any() for k, x in by_kind(found).items()}
        return {
            f"{test}, {kind}": value
            for test, own in (("networks", hits), ("a pair", pairs))
            for kind, value in (own | {"either": any(own.values())}).items()
        }

    for share in (0, 0.1, 0.2):
        yield f"a shared signal, {share}", 30, partial(measure, shared=True, share=share)
    yield "many links, 0.03", 30, partial(measure, shared=False, share=0.03)


def sites(data: Recordings) -> Iterator[Case]:
    """Ridge regression on 515 ABIDE scans, with the features and the penalty fitted on the training
    folds alone: the AUC for the diagnosis and the correlation for age, of all held-out predictions.
    With five folds they are stratified by diagnosis; otherwise each of the 20 sites is a fold."""
    from sklearn.linear_model import RidgeCV
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import LeaveOneGroupOut, StratifiedKFold

    def measure(random: Random, transformer: Any, by_site: bool) -> dict[str, float]:
        given: Any = data.abide
        ill, age = given.variable.to_numpy() == 1, given.covariates["AGE_AT_SCAN"].to_numpy()
        scans, truth, guesses = _scans(data), np.column_stack([ill, age]), np.zeros((len(ill), 2))
        folds = StratifiedKFold(5, shuffle=True, random_state=0).split(ill, ill)
        if by_site:
            folds = LeaveOneGroupOut().split(ill, ill, given.covariates["SITE_ID"])
        for train, test in folds:
            known = transformer.fit_transform([scans[row] for row in train])
            new = transformer.transform([scans[row] for row in test])
            ridge = RidgeCV(np.geomspace(1e-1, 1e5, 13), alpha_per_target=True)
            guesses[test] = ridge.fit(known, truth[train]).predict(new)
        return {
            "diagnosis": roc_auc_score(ill, guesses[:, 0]),
            "age": np.corrcoef(age, guesses[:, 1])[0, 1],
        }

    features = {
        "EdgeStrengths(kind='tangent')": jfgm.EdgeStrengths(kind="tangent"),
        "nilearn, tangent": connectivity("tangent", vectorize=True, discard_diagonal=True),
    }
    others = {
        "EdgeStrengths(kind='total')": jfgm.EdgeStrengths(kind="total"),
        "EdgeStrengths(whiten=True)": jfgm.EdgeStrengths(whiten=True),
    }
    for name, each in (features | others).items():
        yield f"five folds, {name}", 1, partial(measure, transformer=each, by_site=False)
    for name, each in features.items():
        yield f"a site left out, {name}", 1, partial(measure, transformer=each, by_site=True)


CHECKS = {check.__name__: check for check in (cohort, shuffled, networks, sites)}


def ward_networks(scans: list[np.ndarray], count: int) -> np.ndarray:
    from scipy.cluster import hierarchy

    mean = jfgm.EdgeStrengths(kind="total").fit_transform(scans).mean(axis=0)
    return hierarchy.fcluster(hierarchy.linkage(np.sqrt(1 - mean), "ward"), count, "maxclust")


def _scans(data: Recordings) -> list[np.ndarray]:
    """As in the files: (T, p), with zeros in an empty region."""
    curves: Any = data.abide.curves
    own = zip(curves.values, curves.lengths, strict=True)
    return [np.nan_to_num(values[:, :length].T) for values, length in own]
