"""What a fit means for someone who must act on it: the findings, in words and as a page."""

from shrinkage.report.findings import Findings
from shrinkage.report.page import write

__all__ = ["Findings", "write"]
