"""Models: the decorators, the text reader and the traced equations behind both."""
