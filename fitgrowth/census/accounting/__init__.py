"""Every column is accounted for: one that has no role is judged by its contents and its header.

If it could change the census, it is taken up where only one reading makes sense (`Evident`), and
else asked about (`Question`). If it might, but harmless columns look the same, it is noted.
"""
