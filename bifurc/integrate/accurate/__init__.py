"""Single runs to a tolerance that the user gives."""
