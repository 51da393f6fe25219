"""Summaries, plots and the report: words and pictures made from structured facts."""
