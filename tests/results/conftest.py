from tests.examples import close_figures, example  # noqa: F401  (fixtures)
