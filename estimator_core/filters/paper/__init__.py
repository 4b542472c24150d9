"""The filter of Shanks, Inyang-Udoh and Jain, to the letter. Their method is in `equations`."""

from estimator_core.filters.paper.stepping import PaperFilter

__all__ = ["PaperFilter"]
