"""Ground truth that shares no code with the model.

`steps` draws methods as plain Python. `members` draws real functions, sets and operators whose optimum is
away from 0, and whose single answers do not vanish there. `reader` evaluates a printed sentence on a run
of the step itself, and `judge` compares that with the bracket.
"""
