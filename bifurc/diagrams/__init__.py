"""The searches behind a whole diagram, which combine those for equilibria, cycles and motion."""
