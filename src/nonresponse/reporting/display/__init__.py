"""Summaries: one list of paragraphs and tables, written as text, HTML, Markdown or LaTeX."""
