"""The kinds of model, one in each file, and a model made ready for the searches."""
