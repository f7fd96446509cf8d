"""Stage 3: what effort takes it there?"""
