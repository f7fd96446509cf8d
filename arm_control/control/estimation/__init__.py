"""Stage 1: what is the arm doing, and what is it really like?"""
