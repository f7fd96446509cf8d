"""Stage 4: what may be sent?"""
