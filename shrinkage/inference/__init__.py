"""Answers drawn from a posterior: which is best, which are alike, and did the chains mix."""
