"""A whole atlas, with the check of its regions.

A slice learns each stable cycle from the slices and curves that cross it, and its families give a region's count. Runs
at several places in each region check that count, and a new cycle is followed along its slice, where it seeds its
curves. Amid chaos, a region's count is that at most of its places.
"""
