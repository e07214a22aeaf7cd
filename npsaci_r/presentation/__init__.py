"""A result as people read it: the summary, sentences, figures and the report."""
