"""SBML is translated into bifurc's own text, so that a model from it is saved, edited and cached as any other."""
