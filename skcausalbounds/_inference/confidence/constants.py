"""The choices behind the confidence intervals that no published method makes, with their reasons.

Each is judged by ``tests/benchmarks/coverage_study.py``.
"""

#: The most bias, in standard errors, that is allowed for in a learner's estimate. The bound on that
#: bias is reached only if both learners err in step, and its jackknife overstates the error of any
#: learner that makes choices.
LEARNER_BIAS = 0.3
#: The replicates are centred on their mean, if that lies no more than this many standard errors
#: outside the estimate. More shows that they pile up at an edge, which the limit must then reach.
CURVATURE = 0.1
#: The `thinness` at which the one-step estimate across strata begins to count, and at which it
#: counts in full. From there on, the bootstrap's width depends on how the rows fell into strata.
POOLED = 0.1, 0.2
#: The same where it may only widen an interval, for the bias that the bootstrap does not see. It
#: can then be far wider, and a long ramp leaves no jump.
THIN_STRATA = 0.2, 0.6
#: The thinness at which a user should choose coarser strata or a learner, and is told so.
TOO_THIN = 1.2
#: That estimate's random effects shrink small strata's real differences. With a perfect proxy, its
#: bias in standard errors is then under 0.2 times the thinness times the root of the heterogeneity.
#: This allows a quarter more, for the curvature of the bounds.
BIAS_BY_THINNESS = 0.25
#: A few strata say little about their heterogeneity. So up to this many standard errors, it is
#: taken at its worst, and any greater bias that the bootstrap shows is allowed for instead.
THIN_STRATA_BIAS = 1.25
#: That estimate narrows an interval to no less than the sample's own bounds and this many times its
#: margin for chance. Their ends vary about a tenth more than its own do.
LEAST_MARGIN = 1.1
#: Nor does it hide any one stratum, whose own resamples count at these multiples of a limit's
#: tail. The chances that arms lack a class supply the rest of the coverage. The quantiles between
#: them are averaged, since a single one leaps when a stratum's resamples fall into two clumps.
ODD_STRATUM_TAILS = 2, 6
#: A stratum is left unpooled with this many times the chance that an arm lacks a class. That chance
#: is right on average, and so too low in the very strata whose arms do.
SUSPICION = 2
#: The error in those chances is common to the strata, and does not average out. Its standard
#: deviation is this share of an end's drift, raised towards the other's if that shows more of it.
SHARED_ERROR = 0.5
#: The prior count of strata in which an arm lacks a class, and of those in which it is odd. With
#: none, one would need overwhelming evidence. With many more, matched studies are seldom pooled.
UNUSUAL_STRATA = 1 / 3
#: The correlations of the proxies within the arm of any other stratum, and their prior odds. None
#: is as likely as some, since a large one would explain away a few strata that lack a class.
CORRELATIONS = 1e-6, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32
CORRELATION_ODDS = 7, 1, 1, 1, 1, 1, 1, 1
#: The steps of EM in that model. With no more, very thin strata stay near its prior.
EM_STEPS = 15
#: With fewer degrees of freedom, groups can agree so closely by chance that their interval is
#: narrower than that of independent rows, which is then kept as a floor.
FEW_DEGREES = 10
#: An outcome must have more rows than the first before their weights say what another's would be.
#: An arm with fewer events, or with fewer rows than the second, gets a caution.
FEW_EVENTS, FEW_ROWS = 5, 25
#: An unseen row of a misclassified column stands for one over its sensitivity, or over this if that
#: is less. With so poor a measurement, the bounds themselves reach further than the allowance.
LEAST_RECORDED = 0.2
#: A shortcut passes its audit if each searched replicate agrees with it to this share of the
#: interval's width. One more is searched for each so many.
AUDIT_TOLERANCE, REPLICATES_AN_AUDIT = 0.02, 250
#: An audit that is in doubt searches this many times as many more.
SECOND_AUDIT = 5
#: With fewer replicates than this, a shortcut and its audit would save next to nothing.
FEW_REPLICATES = 20
