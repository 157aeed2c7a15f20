"""The manual as a web site. Its pages are plain Markdown; the build runs their examples, and hands them to Sphinx."""
