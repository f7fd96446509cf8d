"""Monitoring: is the arm free or in contact, and is it moving, resting, arrived or blocked?"""
