"""Host code that decides what to follow next."""
