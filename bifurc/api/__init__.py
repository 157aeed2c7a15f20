"""One file for each public call: it checks the request, runs a search and builds the tables."""
