"""The compiled steps of many runs at once."""
