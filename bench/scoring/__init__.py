"""Plants known signals in real and simulated pixels, and scores what comes back. truth.py and accuracy.py run it.

`data`, `shapes` and `scenes` build the inputs, `measures` and `twins` judge the fits, and `run` and `table` do the
chores. Every other module is one part of truth.py, and has a `report`.
"""
