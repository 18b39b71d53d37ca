"""Choose the model, the weight lam and the border, by estimating the error of each choice.

Start with `choice`, which searches the table of models in `candidates`. `strength` chooses lam for
one model, and `risk` estimates a result's error without the clean image.
"""
