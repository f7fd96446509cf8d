"""Estimation: what state is the arm in, and what is it really like?"""
