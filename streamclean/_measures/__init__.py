"""Measures of how much some columns say about others. Fits, audits and monitors share them."""
