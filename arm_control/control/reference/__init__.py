"""Stage 2: where should the arm be now?"""
