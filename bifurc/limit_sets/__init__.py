"""Where runs end, and how that compares with what continuation found.

Every diagram that follows cycles is checked by runs, except that of an unforced scalar flow or one made from a given
start. A short *pilot run* explains a start that rests or closes a loop on something known. Other runs use an L-stable
Rosenbrock method, whose steps grow to the slowest time scale but never past that of a growing motion, where the method
would pass through a pole. A run that this leaves undecided goes on in a batch, and then becomes a warning.

Irregular motion that lies wholly between two slices of the batch is found only by the single runs. A periodic window
between two slices is passed over, unless a known family lies in it or the model is cheap enough for more slices.
"""
