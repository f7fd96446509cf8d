"""Reference generation: where should the arm be now?"""
