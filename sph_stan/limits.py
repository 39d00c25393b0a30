"""Every threshold on which a rule or a warning turns. docs/method/rules.md gives their worth.

Numerical tolerances, counts of iterations and the sizes of subsamples stay with their code, and the
constants of a prior stay with that prior.
"""

OUTLYING = 3.0  # scales. A row or a level beyond this is suspect, but not yet an outlier.
FALSE_ALARMS = 0.01  # the chance of any, among rows, levels, curves or the places of outliers
OWN_COEFFICIENT = 0.99  # A row with this hat value has no residual to speak of.

# Codes, and values cut off from their column. A gap is in ranges of the column's other values.
CODE_GAP = 2.0
NEGATIVE_CODE = -99  # In a column with no other negative value, such a code needs no gap.
MOST_CODES = 4  # at one end of a column
CUT_OFF_GAP = 5.0
CUT_OFF_SHARE = 0.1  # of the rows. More are a part of the population.
CUT_OFF_COPIES = 4  # rows with one value. More are a part of the design.
FEW_AMOUNTS = 10  # With so few values among zeros, the gap must be the square of the usual one.
IMPOSSIBLE_FACTOR = 10.0  # For the mean a rare large value counts, so its gap is so much wider.
IMPOSSIBLE_GAP = 1000.0  # A gap so wide is cut off, however little is known of the tail.

# Tied responses.
FEWEST_TIES = 8  # rows. Errors seldom agree to the last digit, so such a value is the data's own.
ABOVE_NEIGHBOURS = 3.0  # A mass has so many times the rows of its neighbours, and 3 sds more.
ON_GRID = 0.9  # the share of rows that must lie on a grid, or on a short scale
GRID_BULK = 20.0  # median deviations, within which a grid's origin is sought
COARSE_STEP = (0.02, 0.5)  # scales. The finest step that is heeded, 2 / sqrt(n), stays within this.
LONGEST_SCALE = 11  # points, as in 0 to 10
LOW_COUNTS = 0.99  # the share within so many points of a commonest value that lies at one end
MOST_SKIPPED = 3  # steps between the points of a short scale that are used
ON_SCALE = (4.5, 4.0)  # A rating is trusted within so many steps, or scales, of the line.
QUADRATIC = 4.0  # times a short scale's range. A corner so far out takes 3% off an error's pull.
EXACT_SHARE = 0.9  # of the rows. If so many are fitted exactly, the relation is exact.

# Rows that are far out in the predictors.
BULK_SHARE = 0.6  # the most concentrated rows, from which distance is measured
FAR_CHANCE, HIGH_LEVERAGE_CHANCE = 0.025, 0.001  # for normal predictors
FAR_ROWS_A_COLUMN, LEVERAGE_ROWS_A_COLUMN = 3, 5  # With fewer, correlations are not estimated.
FAR_CELL = 7.0  # robust sds
MOST_FAR, MOST_FAR_IF_WIDE = 0.4, 0.25  # shares of the rows
FEWEST_IN_CLUSTER = 5  # rows at one end of the predictors
HELD_IN = 10.0  # robust sds, to which a scale formula's columns are clipped

# Many columns, under a prior that shrinks.
MANY_COLUMNS = 20  # terms of one column each. With fewer, a far cell may cost its row.
MOST_TREATMENTS = 5  # terms in `always` whose confounding the adaptive prior allows for
# A column's bulk leaves out this share of its values on each side. Its cells are clipped at so many
# of the bulk's ranges beyond that.
HELD_TAIL, HELD_MARGIN = 0.01, 1.0

# The first fit.
INLIER_RANGE = (2.0, 4.0)  # scales. A residual counts in full up to one, and not at all beyond.
S_INLIER = 2.5  # S scales
SPARE_SHARE, SPARE_ROWS = 0.1, (2, 20)  # With fewer rows beyond its terms, a fit is wide.
ROWS_A_TERM = 3  # With fewer, a sparse prior starts from a search.
FEWEST_SECOND_SEARCH_ROWS = 60  # With fewer, a dozen of many columns fit noise as well as a signal.
FEWEST_LEFT = 0.2  # the share of rows that a first fit must keep
SMALLEST_WIDE_SCALE = 0.1  # of the response's spread, as a wide fit cannot tell noise from signal
LEAST_GROUP_SD = 0.2  # standard errors of a typical level's effect
NESTED = 0.9  # the share of rows whose inner level must lie in one outer level
DENSEST = 50.0  # times a normal law's density at a quantile, as where many rows are tied
GUESS_LENIENCE = 1.5  # Censored rows get normal guesses, which must not make a tail look outlying.
TOBIT_FREEDOM = 4.0  # of the errors of the fit that finds gross ones among mostly censored rows
FEWEST_SEEN = 1 / 3  # the share of uncensored rows at which their residuals can be judged

# The flexible model, under which rows and levels are judged.
HEAVIEST_TAIL = 1.2  # that of a lognormal whose log has this sd
HANDFUL = 2.0  # On f degrees of freedom, the tail is at least sqrt(HANDFUL / (f + HANDFUL)).
FLEXIBLE_CORNER = 3.0  # median absolute residuals. The line is least squares within about this.
MOST_TRAITS = 60  # variables, and levels, that the spread may follow one by one
CURVE_SHARE = 0.05  # of the residual variance
CURVE_SPARE_ROWS = 8
CLEARER_CURVE = 1.2  # times what a plainer term explains
RESIDUAL_GAP, MOST_GAPS = 1.5, 2  # A residual so many times the next smaller starts a new batch.
AGREEING = 2.0  # Far rows on the line must be so many times those that lie just beside it.
GAIN = 2.5  # in log likelihood, for each row that is discounted

# Series.
LONE_SPIKE = 5.0  # scales, for a row that lacks a past, or a next row, to be judged by
LONGEST_RUN = 5  # of spikes

# The outlier component of a selection among very many columns.
SHAPE = 5.0  # The log likelihood that skew and unequal spread add must be below this.
OUTLIER_COMPONENT = -1.5  # a log Bayes factor. An idle component costs next to nothing.
MOST_INFLATION = 3.0  # of its width, since with half the rows outlying an S scale has no bound

# Intervals, predictions and summaries.
CAUTION = 2.0  # A departure from the model is shrunk by so many times its noise, as in James-Stein.
SANDWICH_FREEDOM, WIDENING_FREEDOM = 2.0, 4.0  # the fewest degrees of freedom that each allows for
LARGEST_PRIOR_SHARE = 0.2  # of the information. With more, a sandwich ignores too much bias.
HIGH_HAT = 0.2  # From this hat value, a row's own residual may understate its error.
MOSTLY_UNSEEN = 0.1  # the share of a variance that no residual shows, from which a sandwich warns
SHAPE_ROWS = 40  # With so many residuals, three quarters of new errors follow their shape.
CALIBRATION_ROWS = 5  # a column. With fewer, residuals cannot show how the mean leaves the line.
LEAST_WITHIN = 0.05  # of a column's sum of squares. With less, it varies only between levels.
FULL_WEIGHT = 2.0  # scales, within which a row's reported weight is 1
ECHO = 4.0  # robust scales, beyond which an error of a series is left out of R-squared
ALIKE = 0.5  # the least correlation between two terms of a credible set, as in SuSiE

# Warnings about the rows that were discounted, or kept.
CREDIBLE = (0.4, 2.0)  # times GAIN. Between these, keeping and discounting are both credible.
MOVE, LEVEL_MOVE = 1.5, 0.5  # standard errors, between fits with and without some rows or levels
STEERS = 3.5  # the same, in a fit that is not screened
# With very many rows, a move of a few standard errors may still be too small to matter.
MOVES_THE_LINE, MOVES_PHI = 0.2, 0.1
MANY_OUTLIERS, FEWEST_OF_MANY = 0.2, 3  # a share of the rows or levels; a count of levels
GROSS = 10  # scales
OVERWHELMED = 100.0  # the scale, over the spread of the response's bulk
DOMINATES = 3.0  # some far rows' sum of squares, over all the others'
FAR_APART, PEAKED = 2.0, 5.0  # their distance over the next row's; the kurtosis that this implies
LONE_END = 1.0  # the gap beyond which a smooth's last few rows stand alone, in ranges of the rest
FEWEST_IN_PATTERN, MOSTLY = 3, 0.8  # outliers, and the share of them that must lie in one place
END_SHARE = 0.25  # of a variable's rows

# Warnings about the model.
LARGE_CURVE = 0.25  # of the residual variance. With less, a curve cuts predictions' width by 13%.
SPREAD_FALSE_ALARMS, SPREAD_ROWS = 0.005, 20
SPREAD_EFFECT = 0.15  # in mean rank, from 0 to 1: spreads that differ by about 1.6 times
AUTOCORRELATION = 0.2  # At this, the variance of a mean is off by half.
BEYOND_CHANCE = 3.0  # standard errors of an autocorrelation
MOST_REVERSALS = 1 / 3  # of the steps of a sorted response. An unsorted one has about half.
UNIT_ROOT = 0.05  # the posterior probability that a shock outlasts the sample
FEWEST_IN_ORDER, ON_STEP = 8, 0.9  # rows in time order; the share of distances on the usual step
LARGE_MASS, MASS_AT_AN_END = 0.15, 0.05  # shares of the rows
MASS_OFF_THE_LINE = 4.0  # times the median residual
ON_THE_MASS = 0.05  # the line's distance from a mass, over the responses'
COARSE_QUANTILE = 0.1  # the share of rows in one step of a grid
SHARP_CORNER = 0.5  # steps. A loss with a corner within this sticks to a grid's points.
STUCK = (0.15, 0.2)  # It has, if the residuals within so many steps are this share of the rows.
FEWEST_BEYOND, BEYOND_A_TERM, BEYOND_A_LEVEL = 10, 3, 1  # rows beyond a quantile
SATURATED = (0.8, 0.25)  # a selection's terms over the rows; the share of draws with so many
HEAVY_TAILS = 1.4  # the residuals' root mean square over their mean size, 1.25 if normal
UNEXPLAINED = 0.25  # of the response's spread, from which a selection may have missed terms
CONFOUNDED = 0.1  # the share of a term in `always` that the other columns predict
MAY_MATTER = 0.1  # in inclusion probability

# Convergence.
R_HAT, ESS = 1.01, 400
# Sparse posteriors put a spike beside a slab, on which R-hat is noisier at the same accuracy.
SPARSE_R_HAT, SPARSE_ESS = 1.05, 100
INCLUSION_ERROR = 0.02  # At this Monte Carlo error, two runs differ by 0.1 only at 3.5 of theirs.
CHAINS_APART = 2.0  # interquartile ranges between the centres of two chains


# Absorbed effects. Each is a corner of the loss, in sds of a typical row's estimated effects.
ABSORBED_CORNER = 2.0  # the least, for the SPH loss
ABSORBED_QUANTILE = 0.5  # that over which a quantile's loss is smoothed, for the effects alone

# Binomial and count responses.
CLEAR_SLOPE = 2.0  # standard errors, beyond which a slope may widen the default prior
FAR_GAP = 0.5  # The gap beyond which a predictor's values are far, in ranges of the others.
WRONG_GAP = 2.0  # The same, for them to be set aside. The tail of a skewed column has smaller gaps.
CONTRADICTS = 2.5  # standard errors by which far rows must disagree with the fit of the others
SEPARATED = 0.1  # A row's linear predictor still moves by so much when the likelihood has settled.
PRIOR_DECIDES = 0.5  # the prior's share of the information on a term
NEGLIGIBLE_WIDENING = 1.01  # a ratio of variances, for any response
OVERDISPERSED = 1.1  # times the family's variance, from which the fit says so
EXCESS_ZEROS = 1.1  # times the zeros that the family expects

# Priors and comparisons.
PRIOR_CONFLICT = 0.003  # the chance that priors which are right draw the warning
PARETO_K = 0.7  # beyond which importance sampling cannot leave a row out (Vehtari and others)
