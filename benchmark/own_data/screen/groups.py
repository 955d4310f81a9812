"""Columns that name a patient or a group of them, such as a site."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import f as fisher, spearmanr

from ....datasets.core.panel import Array
from ....datasets.tables.columns import OTHER, UNTREATED, Column
from ....datasets.tables.table import folded
from ..table.privacy import MIN_SHARED, patients_by_level
from .cohort import Cohort
from .fits import squared_error

MAX_INDICATORS = 100
FEW_LEVELS = 10  # So few always get indicators, because their means would give each patient's outcome away.
MAX_POOLED = 0.1  # With a larger share of the patients in rare levels, pooling those would lose too much.
SIGNIFICANCE = 0.001
MAX_KNOTS = 10
RECORD_NUMBER = 100_000  # Whole numbers that are all this large may be a record's.
DISTINCT = 0.95  # the share of the patients whose record number is theirs alone


class Input(NamedTuple):
    column: Column
    values: Array


def level_sizes(found: Input, cohort: Cohort) -> Array:
    """[levels]: the number of patients who have each."""
    return patients_by_level(found.values, cohort.patients, len(found.column.levels))


def names_patients(found: Input, cohort: Cohort, *, is_static: bool) -> bool:
    """Whether most patients have a label of their own, or each a whole number that predicts nothing."""
    if found.column.levels:
        sizes = level_sizes(found, cohort)
        return bool(2 * (sizes == 1).sum() > sizes.sum())
    if not is_static:
        return False
    own = cohort.first(found.values)
    known = own[~np.isnan(own)]
    if (known % 1 != 0).any() or len(np.unique(known)) < DISTINCT * len(known):
        return False
    if known.min() < RECORD_NUMBER and np.ptp(known) > 2 * len(known):
        return False
    for means in cohort.mean_targets:
        both = ~np.isnan(own + means)
        if both.sum() > 2 and np.ptp(means[both]) and spearmanr(own[both], means[both]).pvalue < 0.01:
            return False
    return True


def as_codes(found: Input, cohort: Cohort) -> Input | None:
    """A static column of numbers as a category, if they are the codes of groups.

    They are if the patients of one number differ from those of the next by more than a smooth curve explains.
    """
    own = cohort.first(found.values)
    distinct = np.unique(own[~np.isnan(own)])
    if (distinct % 1 != 0).any() or not 2 < len(distinct) <= cohort.count / 2:
        return None
    codes = np.where(np.isnan(found.values), np.nan, np.searchsorted(distinct, found.values))
    standard = (own - np.nanmean(own)) / np.nanstd(own)
    knot_count = min(len(distinct) // 4, MAX_KNOTS)
    knots = np.nanquantile(standard, (1 + np.arange(knot_count)) / (knot_count + 1))
    smooth = np.column_stack([standard, np.maximum(standard[:, None] - knots, 0)])
    if not groups_differ(cohort.first(codes), cohort, beyond=smooth):
        return None
    levels = tuple(f"{code:.0f}" for code in distinct)
    name = found.column.name
    return Input(Column(f"{name} (group)", "categorical", levels, source=name), codes)


def groups_differ(groups: Array, cohort: Cohort, beyond: Array | None = None) -> bool:
    """Whether the `groups` [patients] differ in a treatment or the outcome, `beyond` [patients, columns]."""
    design = np.ones((cohort.count, 1))
    if beyond is not None:
        design = np.hstack([design, beyond])
    for means in cohort.mean_targets:
        known = ~np.isnan(groups + means)
        target = means[known]
        by_group = pd.Series(target).groupby(groups[known])
        added = by_group.ngroups - design.shape[1]
        freedom = len(target) - by_group.ngroups
        if added < 1 or freedom < 1 or not np.ptp(target):
            continue
        within = max(
            float(np.square(target - by_group.transform("mean")).sum()), 1e-6 * target.var() * freedom
        )
        statistic = (squared_error(design[known], target) - within) / added / (within / freedom)
        if fisher.sf(statistic, added, freedom) < SIGNIFICANCE / len(cohort.targets):
            return True
    return False


def assigned_treatment(found: Input, cohort: Cohort, *, is_cluster: bool) -> str:
    """The treatment that is the same throughout each group, if there is one and that is no chance."""
    sizes = level_sizes(found, cohort)
    groups = cohort.first(found.values)[cohort.patients]
    for name, values in cohort.treatments.items():
        by_group = pd.Series(values).groupby(groups)
        given = by_group.max().dropna()
        if (given > by_group.min().dropna()).any() or given.nunique() < 2:
            continue
        is_monotone = given.is_monotonic_increasing or given.is_monotonic_decreasing
        if found.column.source and is_monotone and not is_cluster:
            continue  # This is a threshold on a quantity, such as age.
        commonest = pd.Series(cohort.first(values)).value_counts(normalize=True).max()
        if commonest ** (sizes.sum() - np.count_nonzero(sizes)) < SIGNIFICANCE:
            return name
    return ""


def needs_means(found: Input, cohort: Cohort) -> bool:
    sizes = level_sizes(found, cohort)
    levels = np.count_nonzero(sizes)
    is_mostly_common = sizes[sizes < MIN_SHARED].sum() <= MAX_POOLED * sizes.sum()
    return bool(levels > MAX_INDICATORS or (levels > FEW_LEVELS and not is_mostly_common))


def pooled(found: Input, cohort: Cohort) -> Input:
    """The category with one level for all that few patients have. A reference such as "none" stays."""
    column = found.column
    sizes = level_sizes(found, cohort)
    is_kept = sizes >= MIN_SHARED
    is_kept[0] |= folded(column.levels[0]) in UNTREATED
    is_kept &= [level != OTHER for level in column.levels]
    if is_kept.all() or column.codes:
        return found
    levels = [level for level, kept in zip(column.levels, is_kept, strict=True) if kept]
    indices = np.append(np.where(is_kept, is_kept.cumsum() - 1, len(levels)), np.nan)
    if sizes[~is_kept].any():
        levels.append(OTHER)
    values = indices[np.nan_to_num(found.values, nan=-1).astype(np.int64)]
    return Input(replace(column, levels=tuple(levels)), values)
