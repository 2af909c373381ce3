"""One module for each command, with HELP, add_arguments(parser) and run(arguments) -> exit status.

All are imported at every start, so each imports its heavy libraries inside run().
"""
