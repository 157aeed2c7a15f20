"""The `bifurc` command."""
