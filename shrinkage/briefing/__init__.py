"""What a fit means for someone who must act on it: the findings, in words and as a page."""

from shrinkage.briefing.findings import Findings
from shrinkage.briefing.page import write

__all__ = ["Findings", "write"]
