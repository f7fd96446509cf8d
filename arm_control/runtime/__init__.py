"""The control loop, and everything that serves it wherever it runs.

Start at loop.py for the loop, and at calls/executive.py for how a script's calls are carried out.
"""
