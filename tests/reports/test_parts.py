"""The reports of subgroups and of readers."""

import pickle

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import text
from sklearn.metrics import roc_auc_score

import rocmix as rm
from rocmix import EmpiricalROC, compare_readers, datasets, plot
from rocmix._reports.curves import FALSE_POSITIVE_RATES

DESIGN = datasets.ReaderDesign([0.8, 0.85], n_readers=4, algorithm=0.92, sizes=(150, 100))
X, Y, _ = DESIGN.sample(0)
RATINGS = np.digitize(X, [-0.5, 0.3, 1, 1.8])
ARMS = {"AI": 8, "Alone": [0, 1, 2, 3], "Aided": [4, 5, 6, 7]}


def readers(X=RATINGS, arms=ARMS, measure=None, **options):
    result = EmpiricalROC(random_state=0).fit(X, Y).confidence_interval(measure=measure)
    return compare_readers(result, arms, **options)


def by_site(n_sites, **options):
    frame = pd.DataFrame({"a": X[:, 0], "site": np.arange(len(Y)) % n_sites})
    return EmpiricalROC(subgroup="site", random_state=3).fit(frame, Y).subgroup_intervals(**options)


@pytest.mark.slow
def test_subgroups_are_saved_with_their_answer_plot_and_paragraph(tmp_path):
    groups = pickle.loads(pickle.dumps(by_site(2)))
    groups.save_docx(tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    title, answer, *rest = (paragraph.text for paragraph in document.paragraphs)
    assert title == "AUC by site" and len(document.inline_shapes) == 1
    assert f"{roc_auc_score(Y[::2], X[::2, 0]):.3f} (95% interval" in answer
    assert groups.methods in rest and any(each.startswith("Janes H") for each in rest)
    for words in ("250 subjects", "site: 0 (n = 125) and 1 (n = 125)", "jackknife", "seed 3"):
        assert words in groups.methods
    assert "Mean over the groups" in text(groups) and "adjusted" not in text(groups)
    assert list(groups.to_frame()["subgroup"]) == ["0", "1", "adjusted"]
    assert plot.subgroups(groups).get_ylabel() == "site"


def test_a_posterior_compares_subgroups_by_a_probability(tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "site": np.arange(len(Y)) % 2})
    model = rm.GaussianMixtureROC2(subgroup="site", random_state=0).fit(frame, Y)
    groups = model.subgroup_intervals(method=rm.Posterior(1000))
    title, _, probability = groups._table().rows[-1]
    assert title == "Probability of a difference > 0" and "All equal" not in text(groups)
    assert float(probability) == pytest.approx(np.mean(groups[0, 1].replicates > 0), abs=0.02)
    assert abs(float(probability) - 0.5) > 0.05
    assert "posterior probability" in groups.methods and "We tested" not in groups.methods
    groups.save_html(tmp_path / "report.html", figures=False)
    assert "see the table of priors" in groups.methods
    assert "<h2>Priors</h2>" in (tmp_path / "report.html").read_text("utf-8")


def test_at_most_three_notes_stand_under_the_table_and_none_is_lost():
    site = np.arange(len(Y)) % 2
    site[np.flatnonzero(Y == 0)[:10]] = 2 + np.arange(10) % 5
    groups = EmpiricalROC(subgroup=1).fit(np.c_[X[:, 0], site], Y).subgroup_intervals()
    before, after = text(groups).split("Technical notes")
    assert (before.count("has no estimate"), after.count("has no estimate")) == (3, 2)


def test_the_area_under_an_arms_mean_curve_is_its_readers_mean_auc():
    for values in (RATINGS, X):
        study = readers(values)
        for heights, columns in zip(study._curves, ARMS.values(), strict=True):
            expected = np.mean([roc_auc_score(Y, values[:, j]) for j in np.ravel(columns)])
            area = np.diff(FALSE_POSITIVE_RATES) @ (heights[1:] + heights[:-1]) / 2
            assert area == pytest.approx(expected, abs=5e-4)


def test_yes_no_readers_and_other_measures_have_no_curve():
    assert readers(1 * (X > 0.7))._curves is None
    assert "ROC curve" not in readers(measure=rm.Sensitivity(2)).methods


def test_noninferiority_is_said_in_words_on_each_side_of_the_limit():
    arms = {"Alone": ARMS["Alone"], "AI": 8}
    loss = -readers(arms=arms)["Alone", "AI"].low
    assert "Alone was non-inferior to AI" in text(readers(arms=arms, margin=loss + 0.001))
    missed = readers(arms=arms, margin=loss - 0.001)
    assert "Alone was not shown to be non-inferior to AI" in missed._answer()
    assert "one-sided at 2.5%" in missed.methods and "inferior" not in readers().methods
    test = missed["Alone", "AI"].noninferiority(0.01)
    assert str(test).startswith("Not established at a margin of 0.01: the 95% interval does not")
    assert tuple(test)[1:] == (False, 0.01, 0.025)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"margin": -0.05}, "margin"),
        ({"margin": 5}, "own scale"),
        ({"margin": 0.05, "arms": {"Alone": [0, 1]}}, "second arm"),
        ({"margin": 0.05, "measure": rm.NegativeLikelihoodRatio(2)}, "higher is better"),
    ],
)
def test_a_margin_that_has_no_meaning_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        readers(**options)


def test_the_paragraph_names_no_posterior_where_the_analysis_used_none():
    values = RATINGS.copy()
    values[:, 0] = 4 * Y  # a perfect reader, whose own limits need a posterior
    result = EmpiricalROC(random_state=0).fit(values, Y).confidence_interval()
    methods = compare_readers(result, ARMS).methods
    assert result.method == "Posterior" and "posterior" not in methods
    assert "covariances over cases came from the delta method" in methods
    assert methods.startswith("We analysed 250 subjects") and methods.count("We used rocmix") == 1


def test_a_pickle_keeps_the_readers_report_and_no_subjects(tmp_path):
    model = EmpiricalROC(random_state=0).fit(X, Y)
    result = model.confidence_interval(method="delta")
    model.fit(X[::2], Y[::2])  # a later fit changes nothing
    stored = pickle.dumps(compare_readers(result, ARMS))
    assert b"EmpiricalROC" not in stored and X[0, 0].tobytes() not in stored
    pickle.loads(stored).save_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("mean ROC curve", "x1, x5", "250 subjects", "Hillis SL (2007)"):
        assert words in page
    without_model = compare_readers(pickle.loads(pickle.dumps(result)), ARMS)
    assert without_model._curves is None and without_model.methods.startswith("We averaged")
