"""MEGAlib's Geomega language for mass models.

The reader follows MEGAlib's manual, doc/Geomega.pdf, and its source code where the two differ.
docs/instruments.md lists what is skipped, replaced or refused. These parts are read:

    text       Include, Constant, arithmetic in braces, For, ForVector, If, BeginComment, Exit and continued
               lines. RandomDouble gives the same numbers as in MEGAlib, so coded masks come out the same.
    volumes    Copy, Virtual, Scale, Orientation, and Rotation by three or six angles. Where volumes overlap,
               the later one counts.
    materials  Compositions by atoms, or by mass fractions, which are scaled to add up to 1. A density below
               1e-9 g/cm3 is vacuum.
    shapes     BRIK, TUBS, SPHE, CONE, CONS, TRD1, TRD2, TRAP, GTRA without twist, PCON and PGON; Union,
               Subtraction and Intersection, which nest about 60 deep in their second part.
    detectors  Strip2D, Strip3D, Voxel3D, Calorimeter, Scintillator and Simple, with their resolutions,
               thresholds, overflow, failure rate and guard rings; and named detectors.
    triggers   Trigger and TriggerMap, with vetoes. If a model has no trigger, every event is kept.

Keywords for display and timing are ignored. As in MEGAlib, stray lines, properties of things that were not
declared, and volumes with a position but no mother are skipped, here with a warning.

Each file is included only once. Its name is looked up from the folder of the main file, and then from that of
the file which includes it; one that differs only in letter case is accepted with a warning. $(MEGALIB) is
taken from the environment, or else found from the folders above the model. An expression ends at its closing
brace, and only `If` opens a condition, not `if`. {7/5} is 1.4, but without the braces it is read as 7, as
MEGAlib reads it, with a warning.

Neighbouring strips and voxels merge into one site, but the crystals of a calorimeter do not. A scintillator
sums all deposits in its module, and a detector that only vetoes is a shield. Without EnergyResolution, a
detector measures energies exactly, and without DepthResolution a site lies at half its depth. Noise never
carries a depth outside the detector: in a calorimeter it stops at the face, and elsewhere it is drawn again.
A crystal that measures no position has its sites at its middle. For a hollow or cut tube, that is the middle
of its radii and of its angles, and for a Boolean shape the inner point nearest to its centre of mass.

A beam covers all the matter of the model. Only if the matter reaches more than twice as far as the
SurroundingSphere is that sphere used instead, with a warning. Matter outside it then still scatters photons,
but casts no shadow.
"""
