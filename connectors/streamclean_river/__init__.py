"""streamclean for River: a transformer, and wrappers for constraints on the label."""

from streamclean_river._cleaner import Cleaner
from streamclean_river._wrappers import CleaningClassifier, CleaningRegressor

__all__ = ["Cleaner", "CleaningClassifier", "CleaningRegressor"]
