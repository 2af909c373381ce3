"""Foreign light: changes whose image is no star's. docs/method.md gives an outline, and docs/safeguards.md the limits.

Each explanation must beat a source that stays in one place and may have any light curve. So a flare, an eclipse or a
supernova is left alone, wherever it is on the stamp. So is a loss of sensitivity that heals wholly within a day, which
may be an eclipse or a rare pointing. A result file is not searched again: it keeps its mask and its corrected pixels.
"""
