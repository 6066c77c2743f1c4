"""An NTF model seen through incomplete time-domain samples (Bilen, Ozerov and Pérez 2018).

`gem` is the solver. Its E-step comes from `gaps` (a mix with missing samples), `bounds` (a mix
with clipped samples) or `samples` (a whole mix, and a few samples of each source). `points` is the
linear algebra that they share.
"""
