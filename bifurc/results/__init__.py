"""Tables, and the files that hold them."""
