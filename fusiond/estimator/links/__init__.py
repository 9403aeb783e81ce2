"""Locates from links of any kind: heard or silent, through slabs, and by directional antennas.

    level = power − 10·α·log10 d − attenuation·d − slab loss·slabs − the antenna's loss
            + the transmitter's lobe + shadowing

The lobe is what a transmitter's own surroundings do to all links on one side of it: the cosine of
the direction, with a random phase and size. Without it, many far and weak links would outvote the
few near ones. Shadowing is skewed, since a link is blocked far more often than it is helped. The
antennas of one mast share it. A sensor that heard nothing was either not listening, or got less
than its threshold. Transmitters are expected mostly where the sensors are.
"""
