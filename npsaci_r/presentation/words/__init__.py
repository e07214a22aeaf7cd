"""A result in words. The summary, the explanation, the figures and the report all take their terms from here."""
