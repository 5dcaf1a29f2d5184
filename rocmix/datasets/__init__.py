"""Designs to simulate from, with their true values: the papers', or your own."""

from .._designs.base import Design, Sample, ValidatedSample
from .._designs.ratings import RatingDesign
from ._binary import BinaryDesign
from ._continuous import ContinuousDesign
from ._fitted import from_model
from ._herds import HerdDesign
from ._papers import chi_zhou, chi_zhou_paired, hsieh, hsieh_skewed, hsieh_table_iv, kang
from ._readers import ReaderDesign
from ._survey import SurveyDesign

__all__ = [
    "BinaryDesign",
    "ContinuousDesign",
    "Design",
    "HerdDesign",
    "RatingDesign",
    "ReaderDesign",
    "Sample",
    "SurveyDesign",
    "ValidatedSample",
    "chi_zhou",
    "chi_zhou_paired",
    "from_model",
    "hsieh",
    "hsieh_skewed",
    "hsieh_table_iv",
    "kang",
]
