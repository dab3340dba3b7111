"""Where Shafer et al. 2014 is silent, the reading that hivjax adopts. Reports show these to their readers."""

ASSUMPTIONS = (
    "Table S1's own best fit does not give the paper's incidence or attribution under this reading of its "
    "equations. The original program and some of its inputs were never published.",
    "Unless the config file says otherwise, background mortality is Brass's general standard, levelled to the "
    "paper's life expectancies of 66 years for men and 69 for women, and half of births are boys.",
    "All women give birth, active or not. Nobody is infected at birth.",
    "HIV arrives in the stable population, the limit of the paper's burn-in.",
    "People new on ART keep the excess mortality of the stage they came from until they are stable on it.",
    "Transmission by stage is set by three ratios that keep the paper's order (stage 1 > 4 > 3 > 2), and one "
    "ratio of female-to-male over male-to-female transmission serves every stage.",
    "Near-age and cross-generational partnerships are separate markets; men divide their demand between them "
    "in the shares in which girls are born into them.",
    "The rise in partners that comes with ART builds up over two years, like the other behaviour changes. "
    "ART enrolment starts at once.",
    "The paper prints no rates of moving between activity levels, so they are 0 unless given. Their ranges in the "
    "shafer-2014 setting were inferred from the paper's Table 2.",
)
