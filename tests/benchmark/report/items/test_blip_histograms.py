import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.measures.blip_errors import summarise
from deepblip.benchmark.report.items.blip_histograms import blips_item, density, pooled


def test_a_histogram_pools_the_seeds_and_is_the_density_of_their_errors():
    errors = np.random.default_rng(0).normal(0.1, 0.2, (2, 500))
    heights, edges = density(pooled(pd.DataFrame([summarise(one, 0 * one) for one in errors])), reach=90)
    assert edges[0] <= -0.45 < 0.45 <= edges[-1]
    assert heights == pytest.approx(np.histogram(errors, edges)[0] / 1000 / np.diff(edges))


def test_a_histogram_shows_every_estimators_peak_and_no_negative_zero(made_up):
    for axes in blips_item(made_up.blips.assign(mean=-1e-5), "tumor").figure.axes:
        assert (
            max(patch.get_data().values.max() for patch in axes.patches if patch.get_fill())
            < axes.get_ylim()[1]
        )
        assert {text.get_text() for text in axes.texts} == {"+0.000"}
