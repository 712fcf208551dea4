"""Submissions, and the tables, figures and site made from result files."""
